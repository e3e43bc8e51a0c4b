#include "arrays.h"
#include "module.h"

#include <gnuradio/knoma/message_passing.h>

#include <cmath>

namespace gr::knoma::bindings {
namespace {

void run_passes(const std::vector<std::vector<std::size_t>>& observations,
                const py::buffer& observed_in, const py::buffer& precision_in,
                const py::buffer& contributions_in, const py::buffer& priors_in,
                std::size_t iterations, const py::buffer& out) {
  const Array<const Complex> observed(observed_in);
  const Array<const float> precision(precision_in);
  const Array<const Complex> contributions(contributions_in);
  const Array<const float> priors(priors_in);
  const Array<float> scores(out);
  const std::size_t antennas = observations.empty() ? 1 : observed.shape(0) / observations.size();
  require(antennas >= 1, "an observation has no values");
  const FactorGraph graph{observations, scores.shape(0), scores.shape(1), antennas};
  const std::size_t problems = scores.shape(2);
  require(graph.size >= 2, "a variable needs two values or more");
  std::size_t edges = 0;
  for (const auto& variables : observations) {
    require(!variables.empty() && std::pow(graph.size, variables.size()) < 1e9,
            "an observation has no variables, or too many");
    for (const std::size_t variable : variables) {
      require(variable < graph.variables, "an observation has an unknown variable");
    }
    edges += variables.size();
  }
  const Observations inputs{observed.lane_rows(antennas * observations.size(), problems),
                            precision.lane_rows(antennas * observations.size(), problems),
                            contributions.lane_rows(antennas * edges * graph.size, problems)};
  const LaneRows<float> prior_rows = priors.lane_rows(graph.variables * graph.size, problems);
  const py::gil_scoped_release release;
  pass_messages(graph, inputs, prior_rows, iterations, problems, scores.data());
}

}  // namespace

void bind_message_passing(py::module_& module) { module.def("pass_messages", &run_passes); }

}  // namespace gr::knoma::bindings
