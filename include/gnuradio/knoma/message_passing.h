#pragma once

#include <gnuradio/knoma/observations.h>

#include <cstddef>
#include <vector>

namespace gr::knoma {

struct FactorGraph {
  std::vector<std::vector<std::size_t>> observations;  // the variables in each; none is empty
  std::size_t variables;
  std::size_t size;  // the values that each variable takes
  // Each observation is made this often. The inputs hold all of one antenna, then the next.
  std::size_t antennas;
};

// Sum-product message passing, on a flooding schedule, with one problem in each lane.
// `priors` and `scores` are log-probabilities (variables * size, problems), up to a constant.
void pass_messages(const FactorGraph& graph, const Observations& inputs, LaneRows<float> priors,
                   std::size_t iterations, std::size_t problems, float* scores);

}  // namespace gr::knoma
