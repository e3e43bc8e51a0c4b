// Random numbers that depend only on a seed and a place, so that they can be read in any order.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <cstdint>

namespace knoma::radio {

inline std::complex<double> turn(double cycles) {
  return std::polar(1.0, 2 * M_PI * (cycles - std::floor(cycles)));
}

// The output function of SplitMix64.
inline uint64_t scramble(uint64_t x) {
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
  x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
  return x ^ (x >> 31);
}

// What a radio's seed is used for, besides its noise.
enum class Use : std::uint8_t { fading = 1, phase_noise, chirps, pulses, antennas };

inline uint64_t seed_for(Use use, uint64_t seed) {
  return scramble(scramble(seed) + static_cast<uint64_t>(use));
}

// A seed for each of several things of one kind. The first has the seed itself.
inline uint64_t nth_seed(uint64_t seed, int n) { return seed + scramble(n); }

class Random {
 public:
  explicit Random(uint64_t seed) : origin_(scramble(seed)) {}

  // From 0 to 1.
  double uniform(int64_t place) const { return static_cast<double>(bits(place) >> 11) * 0x1p-53; }

  // Complex, by Box and Muller's method.
  std::complex<float> gaussian(int64_t place, float rms) const {
    const uint64_t drawn = bits(place);
    const float above_zero = static_cast<float>(static_cast<int64_t>(drawn >> 24) + 1) * 0x1p-40F;
    return rms * std::sqrt(-std::log(above_zero)) * circle_[drawn % angles];
  }

 private:
  static constexpr size_t angles = 4096;
  using Circle = std::array<std::complex<float>, angles>;

  static const Circle& circle() {
    static const Circle table = [] {
      Circle made;
      for (size_t k = 0; k < angles; ++k) {
        made[k] = std::complex<float>(turn(static_cast<double>(k) / angles));
      }
      return made;
    }();
    return table;
  }

  uint64_t bits(int64_t place) const {
    return scramble(origin_ + static_cast<uint64_t>(place + 1) * 0x9e3779b97f4a7c15);
  }

  uint64_t origin_;
  const Circle& circle_ = circle();
};

}  // namespace knoma::radio
