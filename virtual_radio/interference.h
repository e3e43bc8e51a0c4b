// Other transmitters, as one receiver hears them. Each depends only on the seed and the air's time.
#pragma once

#include <vector>

#include "air.h"
#include "options.h"

namespace knoma::radio {

// Add them, times `gain`, to an antenna's samples at the air times `start + n * period`.
void add_interference(const Options& options, const Placement& antenna, std::complex<double> gain,
                      double start, double period, std::vector<Sample>& out);

}  // namespace knoma::radio
