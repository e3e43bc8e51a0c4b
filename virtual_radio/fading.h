// The multipath between two radios: a tapped delay line of 3GPP TR 38.901, section 7.7.2.
//
// Each scattered path is a sum of waves from all directions, so it has a Rayleigh amplitude and
// Jakes' spectrum. The response depends only on the pair's seed, the antenna and the air's time.
#pragma once

#include <vector>

#include "air.h"
#include "antennas.h"

namespace knoma::radio {

// What lies between two radios. It is the same in both directions.
Scattering between(const Scattering& one, const Scattering& other);

// The delay of the last path, in seconds.
double last_echo(const Scattering& scattering);

class Fading {
 public:
  // For samples that are `period` seconds apart.
  Fading(const Scattering& scattering, double period, const Placement& antenna);

  bool is_for(const Scattering& scattering, double period) const {
    return scattering == scattering_ && period == period_;
  }

  // `samples`, whose first is at air time `start`, after the paths.
  std::vector<Sample> apply(const std::vector<Sample>& samples, double start);

 private:
  struct Wave {
    double amplitude;
    double phase;      // cycles, at time 0
    double frequency;  // cycles a knot
    std::complex<double> step;
    std::complex<double> value;  // at `knot_`
  };
  struct Path {
    int64_t delay;     // in units of 1 / phases of a sample
    size_t first_lag;  // its place in `lags_`
    std::vector<Wave> waves;
  };

  void move_to(int64_t knot);
  std::vector<Sample> response(int64_t knot);

  Scattering scattering_;
  double period_;
  double knot_rate_;  // the response is worked out this often a second, and is straight between
  std::vector<Path> paths_;
  std::vector<int64_t> lags_;  // those that any path reaches, rising
  int64_t knot_ = 0;
};

}  // namespace knoma::radio
