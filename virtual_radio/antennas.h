// How one sender's gains differ between a receiver's antennas. Antennas i and j have gains with the
// correlation coefficient correlation^|i - j|, as in python/knoma/channels/antennas.py.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "random.h"

namespace knoma::radio {

constexpr int max_antennas = 8;

// One of a receiver's antennas, and how it lies among the others. The first is as a lone one.
struct Placement {
  int index = 0;
  double correlation = 0;

  // The share of independent fading number `draw`, up to `index`, in this antenna's.
  double weight(int draw) const {
    const double fresh = draw == 0 ? 1 : std::sqrt(1 - correlation * correlation);
    return fresh * std::pow(correlation, index - draw);
  }

  // In cycles, for what does not fade. It takes a Gaussian step to each next antenna, and such a
  // step has a mean gain of exp(-variance / 2). Without correlation it spans many turns.
  double phase(uint64_t seed) const {
    const Random random(seed_for(Use::antennas, seed));
    double walked = 0;
    for (int step = 0; step < index; ++step) {
      walked += random.gaussian(step, M_SQRT2).real();
    }
    return walked * std::sqrt(-2 * std::log(std::max(correlation, 1e-30))) / (2 * M_PI);
  }
};

}  // namespace knoma::radio
