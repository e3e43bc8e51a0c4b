#include "propagation.h"

#include <cmath>

#include "hardware.h"
#include "random.h"
#include "sinc.h"
#include "wander.h"

namespace knoma::radio {
namespace {

constexpr double longest_delay = 0.005;
constexpr double longest_echo = 21 * max_delay_spread;  // TDL-E's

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

}  // namespace

void collect(Slot& slot, const Window& window, size_t count, double gain,
             const std::optional<Scattering>& own, std::vector<Arrival>& to) {
  const double stop = window.start + static_cast<double>(count) * window.period;
  const int64_t oldest = std::max<int64_t>(0, slot.num_bursts - ring_bursts + 1);
  for (int64_t index = slot.num_bursts - 1; index >= oldest; --index) {
    Burst burst = slot.burst(index);
    if (burst.end() + longest_delay + longest_echo + guard_time < window.start) {
      break;
    }
    burst.scattering = own ? between(burst.scattering, *own) : Scattering{};
    // The paths' own filter reaches further both ways, and their echoes come from further back.
    const int64_t ahead = burst.scattering.model ? taps + half : taps;
    const auto behind = ahead + std::llround(last_echo(burst.scattering) / burst.period);
    burst.start += burst.delay;
    const auto sample_at = [&](double time, int64_t margin) {
      const double place = (time - burst.start) / burst.period + static_cast<double>(margin);
      return static_cast<int64_t>(std::clamp(place, 0.0, static_cast<double>(burst.count)));
    };
    const int64_t kept = slot.num_samples - ring_samples - burst.first;
    const int64_t from = std::max(sample_at(window.start, -behind), kept);
    const int64_t until = sample_at(stop, ahead);
    const Band band(burst, window);
    if (from >= until || band.low >= band.high) {
      continue;
    }
    // Zeros on both sides let the filters run off the ends.
    std::vector<Sample> samples(until - from + ahead + behind);
    for (int64_t n = from; n < until; ++n) {
      const auto& sent = slot.samples[static_cast<uint64_t>(burst.first + n) % ring_samples];
      samples[n - from + ahead] = Sample(sent[0], sent[1]);
    }
    burst.start += static_cast<double>(from - ahead) * burst.period;
    burst.amplitude *= gain / full_scale;
    to.push_back({burst, std::move(samples)});
  }
}

void add_arrival(const Arrival& arrival, const Window& window, Fading* fading,
                 std::vector<Sample>& out) {
  const Burst& burst = arrival.burst;
  const Band band(burst, window);
  // An oscillator's error moves only the band's very edge out, which needs no filter.
  const bool cut = band.high - band.low < 0.95;
  auto filtered = cut ? band_pass(arrival.samples, band) : std::vector<Sample>();
  if (fading) {
    filtered = fading->apply(cut ? filtered : arrival.samples, burst.start);
  }
  const auto& samples = cut || fading ? filtered : arrival.samples;
  const auto last = static_cast<int64_t>(samples.size()) - taps;

  const double offset = burst.carrier - window.carrier;
  auto mixer = burst.amplitude * turn(offset * window.start + burst.phase / (2 * M_PI));
  const auto rotation = turn(offset * window.period);
  const double origin = (window.start - burst.start) / burst.period - (half - 1);
  const double stride = window.period / burst.period;
  const auto& table = kernels();
  std::vector<Sample> heard(out.size());
  for (size_t n = 0; n < out.size(); ++n, mixer *= rotation) {
    const double place = (origin + static_cast<double>(n) * stride) * phases + 0.5;
    const auto fine = static_cast<int64_t>(place);
    if (place >= 0 && fine / phases <= last) {
      heard[n] = Sample(mixer) * interpolate(&samples[fine / phases], table[fine % phases]);
    }
  }
  add_wander(burst.wander, 1, window.start - burst.delay, window.period, heard);
  std::transform(out.begin(), out.end(), heard.begin(), out.begin(), std::plus<>());
}

void add_tone(double frequency, std::complex<double> at_zero, const Window& window,
              std::vector<Sample>& out) {
  auto value = at_zero * turn(frequency * window.start);
  const auto rotation = turn(frequency * window.period);
  for (Sample& sample : out) {
    sample += Sample(value);
    value *= rotation;
  }
}

void add_noise(uint64_t seed, int64_t position, float rms, std::vector<Sample>& out) {
  const Random random(seed);
  for (Sample& sample : out) {
    sample += random.gaussian(position++, rms);
  }
}

}  // namespace knoma::radio
