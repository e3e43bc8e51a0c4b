#pragma once

#include <gnuradio/knoma/demap.h>
#include <gnuradio/knoma/lane_rows.h>

#include <cstddef>

// The steps of expectation propagation that lie between its transforms. Arrays are
// (rows, problems). A site is a Gaussian that stands in for a variable's discrete prior; all sites
// of a problem share one variance.
namespace gr::knoma {

// Weighs each mode by what the observations know of it: with g = 1 / (variance + noise / eigen),
// modes = (fitted - modes) * g / mean(g). The mean is over `variables`, and goes to `mean_weight`.
void weigh_modes(LaneRows<Complex> fitted, const float* eigenvalues, std::size_t variables,
                 LaneRows<float> variance, LaneRows<float> noise, Complex* modes,
                 float* mean_weight);

// Variables seen one by one in Gaussian noise.
struct NoisyVariables {
  LaneRows<Complex> observed;
  LaneRows<float> precision;  // one row for all variables, or one for each
};

// The posterior mean and variance of each gain * point. `priors` holds LLRs by variable and bit,
// or has no rows.
void symbol_moments(const Constellation& constellation, LaneRows<Complex> gains,
                    LaneRows<float> priors, const NoisyVariables& seen, Complex* mean,
                    float* variance);

// Moves the sites a share `step` of the way to those that give these posterior moments.
void update_sites(const NoisyVariables& seen, LaneRows<Complex> mean, LaneRows<float> variance,
                  float step, Complex* site_mean, float* site_variance);

}  // namespace gr::knoma
