// The device arguments. docs/virtual-radio.md describes each.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "air.h"
#include "antennas.h"

namespace knoma::radio {

// Interferers. Levels are in dBFS while they are on, and frequencies in Hz from the carrier.
struct Tone {
  std::optional<double> level;
  double frequency = 0;
};
struct Chirps {
  std::optional<double> level;
  double frequency = 0;
  double bandwidth = 0;  // Hz
  double period = 0;     // seconds
};
struct Pulses {
  std::optional<double> level;
  double duty = 0;
  double period = 0;  // seconds
};

enum class Fault : std::uint8_t { none, dead, unplugged };

// An antenna, and the receive chain behind it.
struct Antenna {
  Placement placement;
  double noise;  // dBFS
  double gain;   // dB
  double phase;  // radians
  Fault fault;
};

struct Options {
  // Throws std::invalid_argument for an unknown key or a bad value.
  explicit Options(const std::map<std::string, std::string>& args);

  std::string air;
  std::string name;
  bool lockstep;
  bool through_uhd;
  double ppm;
  double clock;                      // seconds
  double path_gain;                  // dB
  double delay;                      // seconds
  double phase;                      // radians
  std::optional<double> lo_leakage;  // dBFS
  std::optional<double> self_gain;   // dB
  uint64_t seed;                     // with the name mixed in
  std::vector<Antenna> antennas;
  Scattering scattering;
  double linewidth;  // Hz
  double drift;      // Hz a second
  Tone tone;
  Chirps chirps;
  Pulses pulses;
  int64_t overflow_every;
  int64_t overflow_samples;
  double step;  // seconds
  int receivers;
};

// The value of `text`, which must be a number from `low` to `high`.
double parse_number(const std::string& key, const std::string& text, double low, double high);

}  // namespace knoma::radio
