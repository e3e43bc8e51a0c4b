#include "fading.h"

#include <initializer_list>
#include <set>
#include <tuple>

#include "random.h"
#include "sinc.h"

namespace knoma::radio {
namespace {

struct Tap {
  char model;
  double delay;  // over the delay spread
  double power_db;
  bool direct;  // the line of sight, which does not fade
};

constexpr std::initializer_list<Tap> tdl_taps{
#include "tdl_taps.inc"  // from python/knoma/channels/tdl.py
};

// The power of a sum of N waves has a variance of 1 - 1/N, where Rayleigh's has 1.
constexpr int waves_in_a_path = 32;
// A chord of 1/64 of a circle misses it by (2 pi / 64)^2 / sqrt(120) rms, or -61 dB.
constexpr double knots_in_a_cycle = 64;
// Samples that share a response. At 1 Msps and 100 Hz, the steps are 60 dB down.
constexpr int64_t run = 8;
constexpr double direct_doppler = 0.7;  // TR 38.901: the line of sight's share of the largest

std::vector<Tap> taps_of(const Scattering& scattering) {
  std::vector<Tap> own;
  std::copy_if(tdl_taps.begin(), tdl_taps.end(), std::back_inserter(own),
               [&](const Tap& tap) { return tap.model == scattering.model; });
  return own;
}

}  // namespace

Scattering between(const Scattering& one, const Scattering& other) {
  const auto rank = [](const Scattering& end) {
    return std::tuple(end.model != 0, end.delay_spread, end.model);
  };
  Scattering both = rank(one) < rank(other) ? other : one;
  both.doppler = one.doppler + other.doppler;
  both.seed = scramble(std::min(one.seed, other.seed)) + std::max(one.seed, other.seed);
  return both;
}

double last_echo(const Scattering& scattering) {
  double last = 0;
  for (const Tap& tap : tdl_taps) {
    last = std::max(last, tap.model == scattering.model ? tap.delay : 0);
  }
  return last * scattering.delay_spread;
}

Fading::Fading(const Scattering& scattering, double period, const Placement& antenna)
    : scattering_(scattering), period_(period), knot_rate_(knots_in_a_cycle * scattering.doppler) {
  const std::vector<Tap> model = taps_of(scattering);
  double total = 0;
  for (const Tap& tap : model) {
    total += std::pow(10.0, tap.power_db / 10);
  }
  const uint64_t seed = seed_for(Use::fading, scattering.seed);
  int64_t place = 0;  // of the path's first random number, in each draw
  std::set<int64_t> lags;
  for (const Tap& tap : model) {
    Path path{std::llround(tap.delay * scattering.delay_spread / period * phases), 0, {}};
    const int count = tap.direct ? 1 : waves_in_a_path;
    const double amplitude = std::sqrt(std::pow(10.0, tap.power_db / 10) / total / count);
    // A line of sight is the same on all antennas, but for its phase.
    const double turned = tap.direct ? antenna.phase(scattering.seed) : 0;
    for (int draw = 0; draw <= (tap.direct ? 0 : antenna.index); ++draw) {
      const Random random(nth_seed(seed, draw));
      const double size = tap.direct ? amplitude : amplitude * antenna.weight(draw);
      for (int64_t index = 0; size > 0 && index < count; ++index) {
        // One wave from each equal sector, so that every draw has nearly Jakes' spectrum.
        const double sector = static_cast<double>(index) + random.uniform(place + 2 * index);
        const double shift = tap.direct ? direct_doppler : std::cos(M_PI * sector / count);
        const double frequency = shift / knots_in_a_cycle;
        const double phase = random.uniform(place + 2 * index + 1) + turned;
        path.waves.push_back({size, phase, frequency, turn(frequency), size * turn(phase)});
      }
    }
    place += int64_t{2} * count;
    for (int64_t k = 0; k < taps; ++k) {
      lags.insert(path.delay / phases - (half - 1) + k);
    }
    paths_.push_back(std::move(path));
  }
  lags_.assign(lags.begin(), lags.end());
  for (Path& path : paths_) {
    const int64_t first = path.delay / phases - (half - 1);
    path.first_lag = std::lower_bound(lags_.begin(), lags_.end(), first) - lags_.begin();
  }
}

// A step to a near knot costs a product for each wave, where a jump costs a sine and a cosine.
void Fading::move_to(int64_t knot) {
  const int64_t steps = knot - knot_;
  knot_ = knot;
  for (Path& path : paths_) {
    for (Wave& wave : path.waves) {
      if (std::abs(steps) > 8) {
        wave.value = wave.amplitude * turn(wave.phase + wave.frequency * static_cast<double>(knot));
        continue;
      }
      for (int64_t done = 0; done < std::abs(steps); ++done) {
        wave.value *= steps > 0 ? wave.step : std::conj(wave.step);
      }
    }
  }
}

// A tap for each of `lags_`.
std::vector<Sample> Fading::response(int64_t knot) {
  move_to(knot);
  std::vector<Sample> sum(lags_.size());
  for (const Path& path : paths_) {
    std::complex<double> gain;
    for (const Wave& wave : path.waves) {
      gain += wave.value;
    }
    const Kernel& kernel = kernels()[path.delay % phases];
    for (int64_t k = 0; k < taps; ++k) {
      sum[path.first_lag + k] += Sample(gain) * kernel[2 * k];
    }
  }
  return sum;
}

std::vector<Sample> Fading::apply(const std::vector<Sample>& samples, double start) {
  const auto size = static_cast<int64_t>(samples.size());
  // I and Q apart, between zeros, so that the compiler turns a run's sums into vectors.
  const int64_t margin = lags_.back();
  std::vector<float> real(margin + size + half + run);
  std::vector<float> imag(real.size());
  for (int64_t n = 0; n < size; ++n) {
    real[margin + n] = samples[n].real();
    imag[margin + n] = samples[n].imag();
  }

  std::vector<Sample> out(size);
  std::vector<Sample> before;
  std::vector<Sample> after;
  std::vector<Sample> now(lags_.size());
  for (int64_t first = 0; first < size; first += run) {
    const double place =
        (start + (static_cast<double>(first) + (run - 1) / 2.0) * period_) * knot_rate_;
    const auto knot = static_cast<int64_t>(std::floor(place));
    if (first == 0 || knot >= knot_) {
      before = first > 0 && knot == knot_ ? after : response(knot);
      after = response(knot + 1);
    }
    const auto share = static_cast<float>(place - static_cast<double>(knot));
    for (size_t k = 0; k < now.size(); ++k) {
      now[k] = before[k] + share * (after[k] - before[k]);
    }
    std::array<float, run> sum_real{};
    std::array<float, run> sum_imag{};
    for (size_t k = 0; k < now.size(); ++k) {
      const float* x = &real[margin + first - lags_[k]];
      const float* y = &imag[margin + first - lags_[k]];
      for (int64_t n = 0; n < run; ++n) {
        sum_real[n] += now[k].real() * x[n] - now[k].imag() * y[n];
        sum_imag[n] += now[k].real() * y[n] + now[k].imag() * x[n];
      }
    }
    for (int64_t n = 0; n < std::min(run, size - first); ++n) {
      out[first + n] = {sum_real[n], sum_imag[n]};
    }
  }
  return out;
}

}  // namespace knoma::radio
