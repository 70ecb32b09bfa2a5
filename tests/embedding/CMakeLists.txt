# The C++ tests, with the self-checks that exported_filters.py wrote to EXPORTED and the example controller.
# .ci/cross builds this for each ARM target.
cmake_minimum_required(VERSION 3.21)
project(recurva_cross CXX)

set(RECURVA_TESTS ON)
set(RECURVA_WERROR ON)
enable_testing()
add_subdirectory(../.. recurva)
# Inlining the kernels for every size that the tests try takes minutes. The exported filters keep it.
get_property(tests DIRECTORY ../cpp PROPERTY BUILDSYSTEM_TARGETS)
foreach(test IN LISTS tests)
  target_compile_definitions(${test} PRIVATE RECURVA_KERNEL=)
endforeach()
add_subdirectory(../../examples/controller controller)

file(GLOB checks CONFIGURE_DEPENDS "${EXPORTED}/*_check.cpp")
if(NOT checks)
  message(FATAL_ERROR "EXPORTED is '${EXPORTED}', but it must be a folder of exported self-checks")
endif()
foreach(source IN LISTS checks)
  get_filename_component(name "${source}" NAME_WE)
  add_executable(${name} "${source}")
  target_link_libraries(${name} PRIVATE recurva::recurva)
  target_compile_options(${name} PRIVATE -O2 -Wall -Wextra -Wpedantic -Wno-psabi -Werror -fno-exceptions -fno-rtti)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
