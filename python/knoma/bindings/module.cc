#include "module.h"

#include "arrays.h"

#include <gnuradio/knoma/peak.h>
#include <gnuradio/knoma/simd_targets.h>

PYBIND11_MODULE(_core, module) {
  using namespace gr::knoma;
  using namespace gr::knoma::bindings;

  module.def("simd_targets", &simd_targets);
  module.def("use_simd_target", &use_simd_target);
  module.def("peak", [](const py::buffer& buffer) {
    const Array<const float> values(buffer);
    const py::gil_scoped_release release;
    return peak(values.data(), values.size());
  });
  bind_demap(module);
  bind_kronecker(module);
  bind_ldpc(module);
  bind_linear(module);
  bind_message_passing(module);
  bind_ep(module);
  bind_table_program(module);
}
