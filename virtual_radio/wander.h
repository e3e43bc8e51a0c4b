// How an oscillator's phase strays from that of a steady carrier.
#pragma once

#include <vector>

#include "air.h"

namespace knoma::radio {

// Turn sample n by `sign` times the phase at air time `start + n * period`.
void add_wander(const Wander& wander, int sign, double start, double period,
                std::vector<Sample>& samples);

}  // namespace knoma::radio
