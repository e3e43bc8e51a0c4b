// The windowed sinc that delays, resamples and filters.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

namespace knoma::radio {

constexpr int64_t taps = 48;
constexpr int64_t half = taps / 2;
constexpr int64_t phases = 2048;

using Kernel = std::array<float, 2 * taps>;  // each tap twice, for I and Q

// A low-pass filter that passes `width` cycles a sample, at `x` samples from its centre.
double windowed_sinc(double x, double width);

// Kernel p gives the value p / phases of a sample after its tap number half - 1.
const std::vector<Kernel>& kernels();

}  // namespace knoma::radio
