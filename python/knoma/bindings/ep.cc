#include "arrays.h"
#include "module.h"

#include <gnuradio/knoma/ep.h>

namespace gr::knoma::bindings {
namespace {

NoisyVariables noisy_variables(const Array<const Complex>& observed,
                               const Array<const float>& precision) {
  const std::size_t rows = observed.shape(0);
  const std::size_t problems = observed.shape(1);
  return {observed.lane_rows(rows, problems),
          precision.lane_rows(precision.shape(0) == 1 ? 1 : rows, problems)};
}

void weigh(const py::buffer& fitted_in, const py::buffer& eigenvalues_in, std::size_t variables,
           const py::buffer& variance_in, const py::buffer& noise_in, const py::buffer& modes_out,
           const py::buffer& weight_out) {
  const Array<const Complex> fitted(fitted_in);
  const Array<const float> eigenvalues(eigenvalues_in);
  const Array<const float> variance(variance_in);
  const Array<const float> noise(noise_in);
  const Array<Complex> modes(modes_out);
  const Array<float> weight(weight_out);
  const std::size_t problems = fitted.shape(1);
  require(modes.size() == fitted.size() && weight.size() == problems, "the outputs do not fit");
  const LaneRows<Complex> fitted_rows = fitted.lane_rows(eigenvalues.size(), problems);
  const LaneRows<float> variance_row = variance.lane_rows(1, problems);
  const LaneRows<float> noise_row = noise.lane_rows(1, problems);
  const py::gil_scoped_release release;
  weigh_modes(fitted_rows, eigenvalues.data(), variables, variance_row, noise_row, modes.data(),
              weight.data());
}

void moments(const py::buffer& points_in, const py::buffer& gains_in, const py::buffer& priors_in,
             const py::buffer& observed_in, const py::buffer& precision_in,
             const py::buffer& mean_out, const py::buffer& variance_out) {
  const Array<const Complex> points(points_in);
  const Array<const Complex> gains(gains_in);
  const Array<const float> priors(priors_in);
  const Array<const Complex> observed(observed_in);
  const Array<const float> precision(precision_in);
  const Array<Complex> mean(mean_out);
  const Array<float> variance(variance_out);
  const Constellation constellation = constellation_of(points);
  const NoisyVariables seen = noisy_variables(observed, precision);
  const std::size_t rows = observed.shape(0);
  const std::size_t problems = observed.shape(1);
  require(mean.size() == observed.size() && variance.size() == observed.size(),
          "the outputs do not fit");
  const LaneRows<Complex> gain_rows = gains.lane_rows(rows, problems);
  const LaneRows<float> prior_rows =
      priors.lane_rows(priors.size() == 0 ? 0 : rows * constellation.bits, problems);
  const py::gil_scoped_release release;
  symbol_moments(constellation, gain_rows, prior_rows, seen, mean.data(), variance.data());
}

void update(const py::buffer& observed_in, const py::buffer& precision_in,
            const py::buffer& mean_in, const py::buffer& variance_in, float step,
            const py::buffer& site_mean_out, const py::buffer& site_variance_out) {
  const Array<const Complex> observed(observed_in);
  const Array<const float> precision(precision_in);
  const Array<const Complex> mean(mean_in);
  const Array<const float> variance(variance_in);
  const Array<Complex> site_mean(site_mean_out);
  const Array<float> site_variance(site_variance_out);
  const NoisyVariables seen = noisy_variables(observed, precision);
  const std::size_t rows = observed.shape(0);
  const std::size_t problems = observed.shape(1);
  require(mean.size() == observed.size() && site_mean.size() == observed.size() &&
              site_variance.size() == problems,
          "the sites do not fit");
  const LaneRows<Complex> mean_rows = mean.lane_rows(rows, problems);
  const LaneRows<float> variance_rows = variance.lane_rows(rows, problems);
  const py::gil_scoped_release release;
  update_sites(seen, mean_rows, variance_rows, step, site_mean.data(), site_variance.data());
}

}  // namespace

void bind_ep(py::module_& module) {
  module.def("weigh_modes", &weigh);
  module.def("symbol_moments", &moments);
  module.def("update_sites", &update);
}

}  // namespace gr::knoma::bindings
