#pragma once

#include <pybind11/pybind11.h>

namespace gr::knoma::bindings {

void bind_demap(pybind11::module_& module);
void bind_kronecker(pybind11::module_& module);
void bind_ldpc(pybind11::module_& module);
void bind_linear(pybind11::module_& module);
void bind_message_passing(pybind11::module_& module);
void bind_ep(pybind11::module_& module);
void bind_table_program(pybind11::module_& module);

}  // namespace gr::knoma::bindings
