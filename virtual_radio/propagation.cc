#include "propagation.h"

#include <cmath>

#include "hardware.h"

namespace knoma::radio {
namespace {

constexpr int64_t taps = 48;
constexpr int64_t half = taps / 2;
constexpr int64_t phases = 2048;
constexpr double longest_delay = 0.005;

using Kernel = std::array<float, 2 * taps>;  // each tap twice, for I and Q

// A low-pass filter that passes `width` cycles a sample, at `x` samples from its centre.
double windowed_sinc(double x, double width) {
  constexpr double beta = 7;  // Kaiser: errors near -70 dB, to 0.45 of the sample rate
  const double inside = std::max(0.0, 1 - x * x / (half * half));
  const double window = std::cyl_bessel_i(0, beta * std::sqrt(inside)) / std::cyl_bessel_i(0, beta);
  return window * (x == 0 ? width : std::sin(M_PI * width * x) / (M_PI * x));
}

// Kernel p gives the value p / phases of a sample after its tap number half - 1.
const std::vector<Kernel>& kernels() {
  static const auto table = [] {
    std::vector<Kernel> made(phases);
    for (int64_t p = 0; p < phases; ++p) {
      for (int64_t k = 0; k < taps; ++k) {
        const double x = static_cast<double>(k - half + 1) - static_cast<double>(p) / phases;
        made[p][2 * k] = made[p][2 * k + 1] = static_cast<float>(windowed_sinc(x, 1));
      }
    }
    return made;
  }();
  return table;
}

Sample interpolate(const Sample* samples, const Kernel& kernel) {
  const auto* values = reinterpret_cast<const float*>(samples);
  std::array<float, 8> sums{};  // independent sums, which the compiler turns into vectors
  for (size_t k = 0; k < kernel.size(); k += sums.size()) {
    for (size_t lane = 0; lane < sums.size(); ++lane) {
      sums[lane] += values[k + lane] * kernel[k + lane];
    }
  }
  return {sums[0] + sums[2] + sums[4] + sums[6], sums[1] + sums[3] + sums[5] + sums[7]};
}

std::complex<double> turn(double cycles) {
  return std::polar(1.0, 2 * M_PI * (cycles - std::floor(cycles)));
}

// The part of a burst's band that a receiver takes in, in cycles a sample of the burst.
struct Band {
  double low, high;

  Band(const Burst& burst, const Window& window) {
    const double centre = (window.carrier - burst.carrier) * burst.period;
    const double reach = 0.5 * burst.period / window.period;
    low = std::max(-0.5, centre - reach);
    high = std::min(0.5, centre + reach);
  }
};

std::vector<Sample> band_pass(const std::vector<Sample>& samples, const Band& band) {
  const auto size = static_cast<int64_t>(samples.size());
  std::vector<Sample> out(size);
  for (int64_t lag = 1 - half; lag < half; ++lag) {
    const auto x = static_cast<double>(lag);
    const Sample tap(windowed_sinc(x, band.high - band.low) * turn(x * (band.low + band.high) / 2));
    for (int64_t n = std::max<int64_t>(0, lag); n < std::min(size, size + lag); ++n) {
      out[n] += tap * samples[n - lag];
    }
  }
  return out;
}

uint64_t scramble(uint64_t x)  // the output function of SplitMix64
{
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
  x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
  return x ^ (x >> 31);
}

}  // namespace

void collect(Slot& slot, const Window& window, size_t count, double gain,
             std::vector<Arrival>& to) {
  const double stop = window.start + static_cast<double>(count) * window.period;
  const int64_t oldest = std::max<int64_t>(0, slot.num_bursts - ring_bursts + 1);
  for (int64_t index = slot.num_bursts - 1; index >= oldest; --index) {
    Burst burst = slot.burst(index);
    if (burst.end() + longest_delay + guard_time < window.start) {
      break;
    }
    burst.start += burst.delay;
    const auto sample_at = [&](double time, int64_t margin) {
      const double place = (time - burst.start) / burst.period + static_cast<double>(margin);
      return static_cast<int64_t>(std::clamp(place, 0.0, static_cast<double>(burst.count)));
    };
    const int64_t kept = slot.num_samples - ring_samples - burst.first;
    const int64_t from = std::max(sample_at(window.start, -taps), kept);
    const int64_t until = sample_at(stop, taps);
    const Band band(burst, window);
    if (from >= until || band.low >= band.high) {
      continue;
    }
    // Zeros on both sides let the filters run off the ends.
    std::vector<Sample> samples(until - from + 2 * taps);
    for (int64_t n = from; n < until; ++n) {
      const auto& sent = slot.samples[static_cast<uint64_t>(burst.first + n) % ring_samples];
      samples[n - from + taps] = Sample(sent[0], sent[1]);
    }
    burst.start += static_cast<double>(from - taps) * burst.period;
    burst.amplitude *= gain / full_scale;
    to.push_back({burst, std::move(samples)});
  }
}

void add_arrival(const Arrival& arrival, const Window& window, std::vector<Sample>& out) {
  const Burst& burst = arrival.burst;
  const Band band(burst, window);
  // An oscillator's error moves only the band's very edge out, which needs no filter.
  const bool cut = band.high - band.low < 0.95;
  const auto filtered = cut ? band_pass(arrival.samples, band) : std::vector<Sample>();
  const auto& samples = cut ? filtered : arrival.samples;
  const auto last = static_cast<int64_t>(samples.size()) - taps;

  const double offset = burst.carrier - window.carrier;
  auto mixer = burst.amplitude * turn(offset * window.start + burst.phase / (2 * M_PI));
  const auto rotation = turn(offset * window.period);
  const double origin = (window.start - burst.start) / burst.period - (half - 1);
  const double stride = window.period / burst.period;
  const auto& table = kernels();
  for (size_t n = 0; n < out.size(); ++n, mixer *= rotation) {
    const double place = (origin + static_cast<double>(n) * stride) * phases + 0.5;
    const auto fine = static_cast<int64_t>(place);
    if (place >= 0 && fine / phases <= last) {
      out[n] += Sample(mixer) * interpolate(&samples[fine / phases], table[fine % phases]);
    }
  }
}

void add_tone(double frequency, double at_zero, const Window& window, std::vector<Sample>& out) {
  auto value = at_zero * turn(frequency * window.start);
  const auto rotation = turn(frequency * window.period);
  for (Sample& sample : out) {
    sample += Sample(value);
    value *= rotation;
  }
}

void add_noise(uint64_t seed, int64_t position, float rms, std::vector<Sample>& out) {
  constexpr size_t angles = 4096;
  static const auto circle = [] {
    std::array<Sample, angles> made;
    for (size_t k = 0; k < angles; ++k) {
      made[k] = Sample(turn(static_cast<double>(k) / angles));
    }
    return made;
  }();
  constexpr uint64_t increment = 0x9e3779b97f4a7c15;
  uint64_t state = scramble(seed) + static_cast<uint64_t>(position) * increment;
  for (Sample& sample : out) {  // Box and Muller's method
    const uint64_t bits = scramble(state += increment);
    const float uniform = static_cast<float>(static_cast<int64_t>(bits >> 24) + 1) * 0x1p-40F;
    sample += rms * std::sqrt(-std::log(uniform)) * circle[bits % angles];
  }
}

}  // namespace knoma::radio
