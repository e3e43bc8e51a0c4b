// What a radio's receiver and transmitter share: the oscillator, and the settings of each side.
#pragma once

#include <cmath>
#include <cstdint>
#include <string>

#include "air.h"

namespace knoma::radio {

constexpr double full_scale = 32767;

inline double amplitude(double decibels) { return std::pow(10.0, decibels / 20); }

// What a 16-bit converter makes of a value: rounded and clipped. NaN becomes 0.
inline int16_t quantise(float value) {
  const float scaled = value * static_cast<float>(full_scale);
  if (std::abs(scaled) < full_scale) {
    return static_cast<int16_t>(scaled + std::copysign(0.5F, scaled));
  }
  return static_cast<int16_t>(std::isnan(scaled) ? 0 : std::copysign(full_scale, scaled));
}

// One oscillator drives the device clock, the converters and the carrier.
struct Oscillator {
  double speed = 1;  // device seconds in an air second
  double set_at = 0;
  long long set_to_ns = 0;  // an integer, so that a clock set to Unix time keeps its nanoseconds
  Wander wander;            // of the carrier alone

  void set(double time, long long ns) {
    set_at = time;
    set_to_ns = ns;
  }

  long long device_ns(double air_time) const {
    return set_to_ns + std::llround((air_time - set_at) * speed * 1e9);
  }
  double air_time(long long ns) const {
    return set_at + static_cast<double>(ns - set_to_ns) * 1e-9 / speed;
  }
};

// One channel's settings. All channels of a side have the same rate and LO.
struct Frontend {
  double rate = 1e6;
  double lo = 1e9;
  double shift = 0;  // the digital mixer's share of the tuning
  double gain = 0;   // dB
  double bandwidth = 0;
  bool removes_dc = false;
  std::string port;  // empty until it is set

  double period(const Oscillator& clock) const { return 1 / (rate * clock.speed); }
  double carrier(const Oscillator& clock) const { return (lo + shift) * clock.speed; }
};

}  // namespace knoma::radio
