# The virtual radio, a SoapySDR module. It is left out where it cannot be built.
find_package(SoapySDR 0.8 CONFIG QUIET)
if(NOT SoapySDR_FOUND OR NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  message(STATUS "No virtual radio: it needs Linux and SoapySDR's headers (libsoapysdr-dev)")
  return()
endif()
find_package(Threads REQUIRED)

set(tdl_source "${PROJECT_SOURCE_DIR}/python/knoma/channels/tdl.py")
set(tdl_writer "${CMAKE_CURRENT_SOURCE_DIR}/write_tdl_taps.py")
set(tdl_taps "${CMAKE_CURRENT_BINARY_DIR}/tdl_taps.inc")
add_custom_command(OUTPUT "${tdl_taps}"
  COMMAND "${Python_EXECUTABLE}" "${tdl_writer}" "${tdl_source}" "${tdl_taps}"
  DEPENDS "${tdl_writer}" "${tdl_source}"
  VERBATIM)

add_library(knoma_virtual MODULE
  air.cc device.cc fading.cc interference.cc options.cc pacer.cc propagation.cc receiver.cc sinc.cc
  transmitter.cc wander.cc "${tdl_taps}")
target_include_directories(knoma_virtual PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
target_link_libraries(knoma_virtual PRIVATE SoapySDR Threads::Threads)
set_target_properties(knoma_virtual PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/soapy"
  CXX_VISIBILITY_PRESET hidden
  INSTALL_RPATH_USE_LINK_PATH ON)

# In a directory of its own, since SoapySDR loads every library in a directory on its path.
install(TARGETS knoma_virtual LIBRARY DESTINATION "${package_dir}/soapy")
