#include "interference.h"

#include "hardware.h"
#include "propagation.h"
#include "random.h"

namespace knoma::radio {
namespace {

double fraction(double value) { return value - std::floor(value); }

// As in LoRa, each sweep starts at a random frequency and wraps around, with no jump in phase.
void add_chirps(const Chirps& chirps, const Random& random, std::complex<double> size,
                const Window& window, std::vector<Sample>& out) {
  const double begun = random.uniform(-1);
  for (size_t n = 0; n < out.size(); ++n) {
    const double time = window.start + static_cast<double>(n) * window.period;
    const double sweeps = time / chirps.period + begun;
    const double shift = random.uniform(static_cast<int64_t>(sweeps));
    const double at = fraction(sweeps + shift);
    if (std::abs(chirps.frequency + chirps.bandwidth * (at - 0.5)) * window.period <= 0.5) {
      // The integral of bandwidth * (at - 1/2), which is 0 over a whole sweep.
      const double swept =
          chirps.bandwidth * chirps.period / 2 * (at * (at - 1) - shift * (shift - 1));
      out[n] += Sample(size * turn(swept + chirps.frequency * time));
    }
  }
}

void add_pulses(const Pulses& pulses, const Random& random, std::complex<double> size,
                const Window& window, std::vector<Sample>& out) {
  const double begun = random.uniform(-1);
  for (size_t n = 0; n < out.size(); ++n) {
    const double time = window.start + static_cast<double>(n) * window.period;
    if (fraction(time / pulses.period + begun) < pulses.duty) {
      // Numbered by nanoseconds, since a timed start can lie halfway between two whole samples.
      out[n] += Sample(size) * random.gaussian(std::llround(time * 1e9), 1);
    }
  }
}

}  // namespace

void add_interference(const Options& options, const Placement& antenna, std::complex<double> gain,
                      double start, double period, std::vector<Sample>& out) {
  const Window window{start, period, 0};
  // Each comes from a place of its own, so it has its own phase on each antenna.
  const auto size = [&](double level, int source) {
    return gain * amplitude(level) * turn(antenna.phase(nth_seed(options.seed, source)));
  };
  if (const Tone& tone = options.tone; tone.level && std::abs(tone.frequency) * period <= 0.5) {
    add_tone(tone.frequency, size(*tone.level, 0), window, out);
  }
  if (const Chirps& chirps = options.chirps; chirps.level) {
    const Random random(seed_for(Use::chirps, options.seed));
    add_chirps(chirps, random, size(*chirps.level, 1), window, out);
  }
  if (const Pulses& pulses = options.pulses; pulses.level) {
    const Random random(seed_for(Use::pulses, options.seed));
    add_pulses(pulses, random, size(*pulses.level, 2), window, out);
  }
}

}  // namespace knoma::radio
