#include "sinc.h"

#include <algorithm>
#include <cmath>

namespace knoma::radio {

double windowed_sinc(double x, double width) {
  constexpr double beta = 7;  // Kaiser: errors near -70 dB, to 0.45 of the sample rate
  const double inside = std::max(0.0, 1 - x * x / (half * half));
  const double window = std::cyl_bessel_i(0, beta * std::sqrt(inside)) / std::cyl_bessel_i(0, beta);
  return window * (x == 0 ? width : std::sin(M_PI * width * x) / (M_PI * x));
}

const std::vector<Kernel>& kernels() {
  static const auto table = [] {
    std::vector<Kernel> made(phases);
    for (int64_t p = 0; p < phases; ++p) {
      for (int64_t k = 0; k < taps; ++k) {
        const double x = static_cast<double>(k - half + 1) - static_cast<double>(p) / phases;
        made[p][2 * k] = made[p][2 * k + 1] = static_cast<float>(windowed_sinc(x, 1));
      }
    }
    return made;
  }();
  return table;
}

}  // namespace knoma::radio
