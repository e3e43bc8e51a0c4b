// Keeps a Gaussian belief in all variables as a mean and a square root S of the covariance S*S^H.
// An observation and a cancelled variable each change S by one rank-one term (Potter's update).
// The square root is what lets single precision reach an SNR of 100 dB.
#include <gnuradio/knoma/linear.h>

#include "targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linear.cc"
#include <hwy/foreach_target.h>

#include "denormals.h"
#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::knoma::HWY_NAMESPACE {
namespace {

constexpr float tiny = 1e-30F;
constexpr float least_noise_share = 1e-10F;
// A variable keeps this much of its noise as prior variance, however sure the prior is: what the
// observations add to an exact prior would be lost in rounding.
constexpr float least_prior_share = 1e-3F;
// Nearly equal SINRs count as equal, so that rounding does not choose the order.
constexpr float better_margin = 0.999F;
// A variable caught between two values widens the belief in the others, up to this many times.
constexpr float most_widening = 100.0F;
constexpr float least_gain = 0.05F;
constexpr float refit_step = 0.4F;

class GaussianBelief {
 public:
  explicit GaussianBelief(const LinearSystems& systems)
      : systems_(systems),
        columns_(systems.columns),
        size_(systems.size),
        root_(columns_ * columns_),
        mean_(columns_),
        direction_(columns_),
        prior_mean_(columns_ + 1),
        values_((columns_ + 1) * size_),
        prior_variance_(columns_ + 1),
        least_variance_(columns_),
        waiting_(columns_),
        scores_((columns_ + 1) * size_) {}

  void detect(Cancellation cancellation, std::size_t passes, LaneSpan span) {
    start(span);
    observe_all(span);
    for (std::size_t pass = 1; pass < passes; ++pass) {
      for (std::size_t column = 0; column < columns_; ++column) {
        refit_prior(column, span);
      }
      observe_all(span);
    }
    for (std::size_t column = 0; column < columns_; ++column) {
      if (cancellation == Cancellation::none) {
        add_evidence(column, {mean_[column], variance_of(column)});
      } else {
        cancel_best(cancellation == Cancellation::soft);
      }
    }
  }

  Vector score(std::size_t index) const { return scores_[index]; }

 private:
  HWY_INLINE ComplexVector entry(std::size_t row, std::size_t column, LaneSpan span) const {
    return load(systems_.matrix, row * columns_ + column, span);
  }

  Vector variance_of(std::size_t column) const {
    Vector sum = broadcast(tiny);
    for (std::size_t j = 0; j < columns_; ++j) {
      sum = hn::Add(sum, power(root_[column * columns_ + j]));
    }
    return sum;
  }

  void start(LaneSpan span) {
    for (std::size_t i = 0; i < columns_ * size_; ++i) {
      values_.set(i, load(systems_.alphabets, i, span));
      scores_.set(i, load(systems_.priors, i, span));
    }
    for (std::size_t column = 0; column < columns_; ++column) {
      Vector snr = broadcast(1e-12F);
      for (std::size_t row = 0; row < systems_.observed.rows; ++row) {
        const Vector noise = hn::Max(load(systems_.variance, row, span), broadcast(tiny));
        snr = hn::Add(snr, hn::Div(power(entry(row, column, span)), noise));
      }
      least_variance_.set(column, hn::Div(broadcast(least_prior_share), snr));
      set_prior(column, discrete_moments(column));
      waiting_.set(column, broadcast(1.0F));
    }
  }

  Moments discrete_moments(std::size_t column) const {
    const std::size_t first = column * size_;
    const Moments moments = moments_of(
        size_, [&](std::size_t i) KNOMA_INLINED { return values_[first + i]; },
        [&](std::size_t i) KNOMA_INLINED { return scores_[first + i]; });
    return {moments.mean, hn::Mul(moments.variance, broadcast(systems_.variance_scale))};
  }

  void set_prior(std::size_t column, const Moments& prior) {
    const Vector rounding = hn::MulAdd(power(prior.mean), broadcast(1e-7F), broadcast(1e-20F));
    prior_mean_.set(column, prior.mean);
    prior_variance_.set(column,
                        hn::Max(prior.variance, hn::Max(least_variance_[column], rounding)));
  }

  // Expectation propagation: moves the Gaussian prior towards the one that, with the same
  // evidence, gives the discrete posterior's moments. Where there is none, the prior stays.
  void refit_prior(std::size_t column, LaneSpan span) {
    const Moments old{prior_mean_[column], prior_variance_[column]};
    const Moments belief{mean_[column], variance_of(column)};
    add_evidence(column, belief);
    const Moments posterior = discrete_moments(column);
    for (std::size_t i = column * size_; i < (column + 1) * size_; ++i) {
      scores_.set(i, load(systems_.priors, i, span));
    }
    const Vector precision = hn::Sub(reciprocal(belief.variance), reciprocal(old.variance));
    const Vector gained = hn::NegMulAdd(posterior.variance, precision, broadcast(1.0F));
    const Vector step =
        hn::IfThenElseZero(hn::Gt(gained, broadcast(least_gain)), broadcast(refit_step));
    const Vector scale = reciprocal(hn::Max(gained, broadcast(least_gain)));
    const ComplexVector pulled =
        scaled(subtract(belief.mean, old.mean), hn::Div(posterior.variance, belief.variance));
    const ComplexVector move = subtract(subtract(posterior.mean, old.mean), pulled);
    set_prior(column, {add(old.mean, scaled(move, hn::Mul(scale, step))),
                       hn::MulAdd(step, hn::MulSub(posterior.variance, scale, old.variance),
                                  old.variance)});
  }

  void observe_all(LaneSpan span) {
    for (std::size_t column = 0; column < columns_; ++column) {
      mean_.set(column, prior_mean_[column]);
      for (std::size_t j = 0; j < columns_; ++j) {
        root_.set(column * columns_ + j, complex_zero());
      }
      root_.set(column * columns_ + column, {hn::Sqrt(prior_variance_[column]), hn::Zero(floats)});
    }
    for (std::size_t row = 0; row < systems_.observed.rows; ++row) {
      observe(row, span);
    }
  }

  // For a linear form h*x with `direction_` = h*S: moves the mean by S*direction^H * step, and
  // takes S*direction^H * direction * shrink from S.
  void update(ComplexVector step, Vector shrink) {
    for (std::size_t column = 0; column < columns_; ++column) {
      const std::size_t first = column * columns_;
      ComplexVector gain = complex_zero();
      for (std::size_t j = 0; j < columns_; ++j) {
        gain = add(gain, multiply_conjugate(root_[first + j], direction_[j]));
      }
      mean_.set(column, multiply_add(gain, step, mean_[column]));
      const ComplexVector change = scaled(gain, hn::Neg(shrink));
      for (std::size_t j = 0; j < columns_; ++j) {
        root_.set(first + j, multiply_add(change, direction_[j], root_[first + j]));
      }
    }
  }

  void observe(std::size_t row, LaneSpan span) {
    ComplexVector predicted = complex_zero();
    Vector signal = hn::Zero(floats);
    clear_direction();
    for (std::size_t column = 0; column < columns_; ++column) {
      const ComplexVector h = entry(row, column, span);
      if (hn::AllTrue(floats, hn::Eq(power(h), hn::Zero(floats)))) {
        continue;
      }
      predicted = multiply_add(h, mean_[column], predicted);
      signal = hn::MulAdd(power(h), prior_variance_[column], signal);
      for (std::size_t j = 0; j < columns_; ++j) {
        direction_.set(j, multiply_add(h, root_[column * columns_ + j], direction_[j]));
      }
    }
    const Vector noise = hn::Max(load(systems_.variance, row, span),
                                 hn::MulAdd(signal, broadcast(least_noise_share), broadcast(tiny)));
    Vector total = noise;
    for (std::size_t j = 0; j < columns_; ++j) {
      total = hn::Add(total, power(direction_[j]));
    }
    const ComplexVector surprise = subtract(load(systems_.observed, row, span), predicted);
    update(scaled(surprise, reciprocal(total)),
           reciprocal(hn::MulAdd(hn::Sqrt(total), hn::Sqrt(noise), total)));
  }

  void clear_direction() {
    for (std::size_t j = 0; j < columns_; ++j) {
      direction_.set(j, complex_zero());
    }
  }

  // Adds to a variable's scores what the belief knows beyond its Gaussian prior.
  void add_evidence(std::size_t column, const Moments& belief) {
    const Vector now = reciprocal(belief.variance);
    const Vector before = reciprocal(prior_variance_[column]);
    for (std::size_t i = column * size_; i < (column + 1) * size_; ++i) {
      // Measured from the prior mean, so that a sure prior leaves no large terms to cancel.
      const ComplexVector value = subtract(values_[i], prior_mean_[column]);
      const ComplexVector shift = scaled(subtract(belief.mean, prior_mean_[column]), now);
      const Vector correlation = multiply_conjugate(value, shift).real;
      const Vector precision = hn::ZeroIfNegative(hn::Sub(now, before));
      scores_.set(i, hn::Add(scores_[i], hn::NegMulAdd(precision, power(value),
                                                       hn::Add(correlation, correlation))));
    }
  }

  // In each lane, the index of the waiting variable with the best SINR.
  Vector best_column() const {
    Vector best = broadcast(hwy::HighestValue<float>());
    Vector index = hn::Zero(floats);
    for (std::size_t column = 0; column < columns_; ++column) {
      const Vector share = hn::Div(variance_of(column), prior_variance_[column]);
      const auto better = hn::And(hn::Gt(waiting_[column], hn::Zero(floats)),
                                  hn::Lt(share, hn::Mul(best, broadcast(better_margin))));
      best = hn::IfThenElse(better, share, best);
      index = hn::IfThenElse(better, broadcast(static_cast<float>(column)), index);
    }
    return index;
  }

  // Calls visit(column, mask) for each column that some lane has chosen.
  template <typename Visit>
  HWY_INLINE void for_chosen(Vector index, const Visit& visit) {
    for (std::size_t column = 0; column < columns_; ++column) {
      const auto chosen = hn::Eq(index, broadcast(static_cast<float>(column)));
      if (!hn::AllFalse(floats, chosen)) {
        visit(column, chosen);
      }
    }
  }

  // Lanes choose different variables, so each copies its own to the spare column, the last.
  void cancel_best(bool soft) {
    const Vector index = best_column();
    const std::size_t spare = columns_ * size_;
    Moments belief{complex_zero(), hn::Zero(floats)};
    for_chosen(index, [&](std::size_t column, auto chosen) KNOMA_INLINED {
      belief = {select(chosen, mean_[column], belief.mean),
                hn::IfThenElse(chosen, variance_of(column), belief.variance)};
      waiting_.set(column, hn::IfThenZeroElse(chosen, waiting_[column]));
      prior_mean_.set(columns_, select(chosen, prior_mean_[column], prior_mean_[columns_]));
      prior_variance_.set(
          columns_, hn::IfThenElse(chosen, prior_variance_[column], prior_variance_[columns_]));
      for (std::size_t j = 0; j < columns_; ++j) {
        direction_.set(j, select(chosen, root_[column * columns_ + j], direction_[j]));
      }
      for (std::size_t i = 0; i < size_; ++i) {
        values_.set(spare + i, select(chosen, values_[column * size_ + i], values_[spare + i]));
        scores_.set(spare + i,
                    hn::IfThenElse(chosen, scores_[column * size_ + i], scores_[spare + i]));
      }
    });
    add_evidence(columns_, belief);
    for_chosen(index, [&](std::size_t column, auto chosen) KNOMA_INLINED {
      for (std::size_t i = 0; i < size_; ++i) {
        const std::size_t own = column * size_ + i;
        scores_.set(own, hn::IfThenElse(chosen, scores_[spare + i], scores_[own]));
      }
    });
    const Moments decided = soft ? discrete_moments(columns_) : best_value(spare);
    const Vector scale = reciprocal(belief.variance);
    const Vector kept =
        hn::Sqrt(hn::Min(hn::Mul(decided.variance, scale), broadcast(most_widening)));
    update(scaled(subtract(decided.mean, belief.mean), scale),
           hn::Mul(hn::Sub(broadcast(1.0F), kept), scale));
  }

  Moments best_value(std::size_t first) const {
    Vector best = scores_[first];
    ComplexVector value = values_[first];
    for (std::size_t i = first + 1; i < first + size_; ++i) {
      value = select(hn::Gt(scores_[i], best), values_[i], value);
      best = hn::Max(best, scores_[i]);
    }
    return {value, hn::Zero(floats)};
  }

  const LinearSystems& systems_;
  std::size_t columns_;
  std::size_t size_;
  ComplexArray root_, mean_, direction_, prior_mean_, values_;
  VectorArray prior_variance_, least_variance_, waiting_, scores_;
};

}  // namespace

void linear_kernel(const LinearSystems& systems, Cancellation cancellation, std::size_t passes,
                   std::size_t problems, float* scores) {
  const FlushDenormals flush;
  GaussianBelief belief(systems);
  for (std::size_t first = 0; first < problems; first += lanes) {
    const LaneSpan span = span_at(first, problems);
    belief.detect(cancellation, passes, span);
    for (std::size_t i = 0; i < systems.priors.rows; ++i) {
      store(belief.score(i), scores + i * problems + first, span.count);
    }
  }
}

}  // namespace gr::knoma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::knoma {

HWY_EXPORT(linear_kernel);

void detect_linear(const LinearSystems& systems, Cancellation cancellation, std::size_t passes,
                   std::size_t problems, float* scores) {
  HWY_DYNAMIC_DISPATCH(linear_kernel)(systems, cancellation, passes, problems, scores);
}

}  // namespace gr::knoma
#endif
