#include "wander.h"

#include "random.h"

namespace knoma::radio {
namespace {

// A Wiener process of variance 1 a second, by Levy's construction: given its values at the ends of
// a span, the middle is their mean plus a Gaussian of variance span / 4. So any process finds the
// same value at a time without walking there. It is straight between ticks, about 1 us apart.
class Wiener {
 public:
  explicit Wiener(uint64_t seed) : random_(seed_for(Use::phase_noise, seed)) {}

  double at(double time) {
    const double place = (time + lead) / tick;
    const auto whole = static_cast<int64_t>(place);
    if (whole / block_ticks != block_) {
      fill(whole / block_ticks);
    }
    const double* before = &values_[whole % block_ticks];
    return before[0] + (before[1] - before[0]) * (place - static_cast<double>(whole));
  }

 private:
  static constexpr double tick = 0x1p-20;
  static constexpr double lead = 1;                       // seconds, since a delay looks back
  static constexpr int64_t all_ticks = int64_t{1} << 50;  // 34 years
  static constexpr int64_t block_ticks = 512;

  // The real part has half the power.
  double step(int64_t place, double ticks) const {
    return random_.gaussian(place, std::sqrt(static_cast<float>(2 * ticks * tick))).real();
  }
  double middle(int64_t first, int64_t span, double left, double right) const {
    return (left + right) / 2 + step(first + span / 2, static_cast<double>(span) / 4);
  }

  void fill(int64_t block) {
    block_ = block;
    int64_t first = 0;
    double left = 0;
    double right = step(all_ticks, all_ticks);
    for (int64_t span = all_ticks; span > block_ticks; span /= 2) {
      const bool later = block * block_ticks >= first + span / 2;
      (later ? left : right) = middle(first, span, left, right);
      first += later ? span / 2 : 0;
    }
    values_.front() = left;
    values_.back() = right;
    for (int64_t span = block_ticks; span > 1; span /= 2) {
      for (int64_t n = 0; n < block_ticks; n += span) {
        values_[n + span / 2] = middle(first + n, span, values_[n], values_[n + span]);
      }
    }
  }

  Random random_;
  int64_t block_ = -1;
  std::array<double, block_ticks + 1> values_{};
};

}  // namespace

void add_wander(const Wander& wander, int sign, double start, double period,
                std::vector<Sample>& samples) {
  if (wander.steady()) {
    return;
  }
  Wiener wiener(wander.seed);
  // A Lorentzian line of this full width gains a variance of 2 pi linewidth rad^2 a second.
  const double spread = std::sqrt(wander.linewidth / (2 * M_PI));
  for (size_t n = 0; n < samples.size(); ++n) {
    if (samples[n] == Sample()) {  // between bursts
      continue;
    }
    const double time = start + static_cast<double>(n) * period;
    const double age = time - wander.since;
    const double cycles =
        wander.drift * age * age / 2 + (spread > 0 ? spread * wiener.at(time) : 0);
    const double part = cycles - static_cast<double>(static_cast<int64_t>(cycles));
    samples[n] *= std::polar(1.0F, static_cast<float>(2 * M_PI * sign * part));
  }
}

}  // namespace knoma::radio
