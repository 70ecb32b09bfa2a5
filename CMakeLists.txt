cmake_minimum_required(VERSION 3.21)
project(recurva VERSION 0.1.0 LANGUAGES CXX)

option(RECURVA_PYTHON "Build the Python extension modules" ${SKBUILD})
option(RECURVA_TESTS "Build the C++ tests" OFF)
option(RECURVA_WERROR "Treat warnings in the project's own targets as errors" OFF)

if(RECURVA_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cmake/eigen.cmake)

add_library(recurva INTERFACE)
add_library(recurva::recurva ALIAS recurva)
target_include_directories(recurva INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
target_compile_features(recurva INTERFACE cxx_std_17)
target_link_libraries(recurva INTERFACE Eigen3::Eigen)

set(RECURVA_WARNINGS -Wall -Wextra -Wpedantic -Wno-psabi $<$<BOOL:${RECURVA_WERROR}>:-Werror>)

if(RECURVA_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(RECURVA_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
