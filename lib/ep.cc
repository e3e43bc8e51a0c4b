#include <gnuradio/knoma/ep.h>

#include "targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ep.cc"
#include <hwy/foreach_target.h>

#include "bit_axes.h"
#include "denormals.h"
#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::knoma::HWY_NAMESPACE {
namespace {

constexpr float least_divisor = 1e-30F;
// A posterior no sharper than its observation would ask for a site of infinite variance.
constexpr float least_gain_in_precision = 0.05F;
// In standard deviations from the posterior mean. Only input that fits no symbols gets there, and
// it would otherwise grow with every pass.
constexpr float farthest_site = 30.0F;

HWY_INLINE Vector precision_of(const NoisyVariables& seen, std::size_t row, LaneSpan span) {
  return load(seen.precision, seen.precision.rows == 1 ? 0 : row, span);
}

// What an observation says of a point x: its log-likelihood is Re(matched * conj(x)) - strength *
// |x|^2.
struct Evidence {
  ComplexVector matched;
  Vector strength;
};

// Writes the moments of gain * point, given those of the point by posterior(evidence, row, span).
template <typename Posterior>
HWY_INLINE void write_moments(LaneRows<Complex> gains, const NoisyVariables seen, Complex* mean,
                              float* variance, const Posterior& posterior) {
  const std::size_t problems = seen.observed.columns;
  for (std::size_t row = 0; row < seen.observed.rows; ++row) {
    for (std::size_t first = 0; first < problems; first += lanes) {
      const LaneSpan span = span_at(first, problems);
      const ComplexVector gain = load(gains, row, span);
      const Vector precision = precision_of(seen, row, span);
      const ComplexVector matched = scaled(multiply_conjugate(load(seen.observed, row, span), gain),
                                           hn::Add(precision, precision));
      const Moments point =
          posterior(Evidence{matched, hn::Mul(precision, power(gain))}, row, span);
      const std::size_t at = row * problems + first;
      store(multiply_add(gain, point.mean, complex_zero()), mean + at, span.count);
      store(hn::Mul(power(gain), point.variance), variance + at, span.count);
    }
  }
}

HWY_INLINE Moments moments_by_axis(const BitAxes& axes, std::size_t bits, LaneRows<float> priors,
                                   const Evidence& evidence, std::size_t row, LaneSpan span) {
  const Vector one = broadcast(1.0F);
  Moments sum{complex_zero(), hn::Zero(floats)};
  for (std::size_t bit = 0; bit < bits; ++bit) {
    const ComplexVector axis = broadcast(axes[bit]);
    const Vector half = multiply_conjugate(evidence.matched, axis).real;
    Vector llr = hn::Add(half, half);
    if (priors.rows != 0) {
      llr = hn::Add(llr, load(priors, row * bits + bit, span));
    }
    const Vector odds = exp_of_negative(hn::Neg(hn::Abs(llr)));
    const Vector sign = hn::CopySignToAbs(hn::Div(hn::Sub(one, odds), hn::Add(one, odds)), llr);
    sum = {add(sum.mean, scaled(axis, sign)),
           hn::MulAdd(hn::NegMulAdd(sign, sign, one), power(axis), sum.variance)};
  }
  return sum;
}

HWY_INLINE Moments moments_by_point(const Constellation& constellation, LaneRows<float> priors,
                                    const Evidence& evidence, std::size_t row, LaneSpan span,
                                    VectorArray& scores) {
  const std::size_t size = constellation.size;
  const std::size_t bits = constellation.bits;
  const auto point = [&](std::size_t i)
                         KNOMA_INLINED { return broadcast(constellation.points[i]); };
  for (std::size_t i = 0; i < size; ++i) {
    scores.set(i, hn::NegMulAdd(evidence.strength, power(point(i)),
                                multiply_conjugate(evidence.matched, point(i)).real));
  }
  for (std::size_t bit = 0; bit < bits && priors.rows != 0; ++bit) {
    const Vector prior = load(priors, row * bits + bit, span);
    for (std::size_t i = 0; i < size; ++i) {
      if (((i >> (bits - 1 - bit)) & 1U) != 0) {
        scores.set(i, hn::Add(scores[i], prior));
      }
    }
  }
  return moments_of(size, point, [&](std::size_t i) KNOMA_INLINED { return scores[i]; });
}

}  // namespace

void weigh_modes_kernel(LaneRows<Complex> fitted, const float* eigenvalues, std::size_t variables,
                        LaneRows<float> variance, LaneRows<float> noise, Complex* modes,
                        float* mean_weight) {
  const FlushDenormals flush;
  const std::size_t problems = fitted.columns;
  VectorArray weights(fitted.rows);
  for (std::size_t first = 0; first < problems; first += lanes) {
    const LaneSpan span = span_at(first, problems);
    const Vector prior = load(variance, 0, span);
    const Vector disturbance = hn::Max(load(noise, 0, span), broadcast(least_divisor));
    Vector sum = broadcast(least_divisor);
    for (std::size_t row = 0; row < fitted.rows; ++row) {
      const Vector eigenvalue = broadcast(eigenvalues[row]);
      weights.set(row, hn::Div(eigenvalue, hn::MulAdd(prior, eigenvalue, disturbance)));
      sum = hn::Add(sum, weights[row]);
    }
    const Vector mean = hn::Div(sum, broadcast(static_cast<float>(variables)));
    const Vector scale = reciprocal(mean);
    store(mean, mean_weight + first, span.count);
    for (std::size_t row = 0; row < fitted.rows; ++row) {
      Complex* mode = modes + row * problems + first;
      const ComplexVector miss = subtract(load(fitted, row, span), load(mode, span.count));
      store(scaled(miss, hn::Mul(weights[row], scale)), mode, span.count);
    }
  }
}

void symbol_moments_kernel(const Constellation& constellation, LaneRows<Complex> gains,
                           LaneRows<float> priors, const NoisyVariables& seen, Complex* mean,
                           float* variance) {
  const FlushDenormals flush;
  const std::size_t bits = constellation.bits;
  if (const auto found = bit_axes(constellation)) {
    const BitAxes axes = *found;
    write_moments(gains, seen, mean, variance,
                  [&](const Evidence& evidence, std::size_t row, LaneSpan span) KNOMA_INLINED {
                    return bits == 2 ? moments_by_axis(axes, 2, priors, evidence, row, span)
                                     : moments_by_axis(axes, 1, priors, evidence, row, span);
                  });
    return;
  }
  VectorArray scores(constellation.size);
  write_moments(gains, seen, mean, variance,
                [&](const Evidence& evidence, std::size_t row, LaneSpan span) KNOMA_INLINED {
                  return moments_by_point(constellation, priors, evidence, row, span, scores);
                });
}

// With a = variance * precision for each variable, the shared variance that matches the posterior
// is sum(a) / sum((1 - a) * precision). That is exact if the precisions or the priors are all
// alike.
void update_sites_kernel(const NoisyVariables& seen, LaneRows<Complex> mean,
                         LaneRows<float> variance, float step, Complex* site_mean,
                         float* site_variance) {
  const FlushDenormals flush;
  const std::size_t problems = mean.columns;
  const Vector share = broadcast(step);
  for (std::size_t first = 0; first < problems; first += lanes) {
    const LaneSpan span = span_at(first, problems);
    Vector kept = hn::Zero(floats);
    Vector lost = hn::Zero(floats);
    Vector total = broadcast(least_divisor);
    for (std::size_t row = 0; row < mean.rows; ++row) {
      const Vector precision = precision_of(seen, row, span);
      const Vector a = hn::Mul(load(variance, row, span), precision);
      kept = hn::Add(kept, a);
      lost = hn::MulAdd(a, precision, lost);
      total = hn::Add(total, precision);
    }
    const Vector gained =
        hn::Max(hn::Sub(total, lost), hn::Mul(total, broadcast(least_gain_in_precision)));
    const Vector wanted = hn::Div(kept, gained);
    const Vector reach = hn::Mul(hn::Sqrt(wanted), broadcast(farthest_site));
    const Vector before = load(site_variance + first, span.count);
    store(hn::MulAdd(share, hn::Sub(wanted, before), before), site_variance + first, span.count);
    for (std::size_t row = 0; row < mean.rows; ++row) {
      const ComplexVector posterior = load(mean, row, span);
      ComplexVector beyond = scaled(subtract(posterior, load(seen.observed, row, span)),
                                    hn::Mul(wanted, precision_of(seen, row, span)));
      beyond = {hn::Clamp(beyond.real, hn::Neg(reach), reach),
                hn::Clamp(beyond.imag, hn::Neg(reach), reach)};
      Complex* site = site_mean + row * problems + first;
      const ComplexVector old = load(site, span.count);
      store(add(old, scaled(subtract(add(posterior, beyond), old), share)), site, span.count);
    }
  }
}

}  // namespace gr::knoma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::knoma {

HWY_EXPORT(weigh_modes_kernel);
HWY_EXPORT(symbol_moments_kernel);
HWY_EXPORT(update_sites_kernel);

void weigh_modes(LaneRows<Complex> fitted, const float* eigenvalues, std::size_t variables,
                 LaneRows<float> variance, LaneRows<float> noise, Complex* modes,
                 float* mean_weight) {
  const auto kernel = HWY_DYNAMIC_DISPATCH(weigh_modes_kernel);
  kernel(fitted, eigenvalues, variables, variance, noise, modes, mean_weight);
}

void symbol_moments(const Constellation& constellation, LaneRows<Complex> gains,
                    LaneRows<float> priors, const NoisyVariables& seen, Complex* mean,
                    float* variance) {
  HWY_DYNAMIC_DISPATCH(symbol_moments_kernel)(constellation, gains, priors, seen, mean, variance);
}

void update_sites(const NoisyVariables& seen, LaneRows<Complex> mean, LaneRows<float> variance,
                  float step, Complex* site_mean, float* site_variance) {
  HWY_DYNAMIC_DISPATCH(update_sites_kernel)(seen, mean, variance, step, site_mean, site_variance);
}

}  // namespace gr::knoma
#endif
