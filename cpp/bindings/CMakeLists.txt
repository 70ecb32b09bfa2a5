# One extension module per instruction set: inline functions compiled with different flags must never meet in
# one linked object, or the linker mixes them and an older processor crashes.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(all_levels baseline avx2 avx512)
else()
  set(all_levels baseline)
endif()
set(RECURVA_LEVELS all CACHE STRING "Instruction sets to build: a list, 'all', or 'native' for the best one here")
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)

set(levels ${RECURVA_LEVELS})
if(levels STREQUAL "all")
  set(levels ${all_levels})
elseif(levels STREQUAL "native")
  include(CheckCXXSourceRuns)
  set(levels baseline)
  foreach(level avx2 avx512)
    check_cxx_source_runs("#include \"${CMAKE_CURRENT_SOURCE_DIR}/cpu/levels.hpp\"
                           int main() { return !recurva::cpu::has_${level}(); }" runs_${level})
    if(runs_${level})
      set(levels ${level})
    endif()
  endforeach()
endif()

execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
                OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(pybind11 CONFIG REQUIRED HINTS "${pybind11_hint}")
find_package(Threads REQUIRED)

# glibc's vector sin, exp, pow and others, for models evaluated in lanes.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  include(CheckCXXSourceCompiles)
  set(CMAKE_REQUIRED_LIBRARIES mvec m)
  check_cxx_source_compiles("extern \"C\" void _ZGVbN2v_sin(); int main() { _ZGVbN2v_sin(); }" has_libmvec)
  unset(CMAKE_REQUIRED_LIBRARIES)
endif()

option(RECURVA_PORTABLE "Link the extension modules so that they load with glibc 2.28" OFF)
if(RECURVA_PORTABLE)
  include("${PROJECT_SOURCE_DIR}/cmake/portable.cmake")
endif()

if(SKBUILD_SOABI)
  set(Python_SOABI ${SKBUILD_SOABI})  # FindPython leaves it empty when cross-compiling
endif()
function(recurva_extension name)
  Python_add_library(${name} MODULE WITH_SOABI ${ARGN})
  set_target_properties(${name} PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_compile_options(${name} PRIVATE ${RECURVA_WARNINGS})
  install(TARGETS ${name} LIBRARY DESTINATION recurva/_native)
endfunction()

recurva_extension(_cpu cpu/module.cpp)

file(GLOB sources CONFIGURE_DEPENDS engine/*.cpp *.cpp)
# pybind11 takes long to compile, so the sources that use it go in one unit; each has a namespace of its own.
option(RECURVA_UNITY "Compile the bindings as one unit: quicker to build, slower to rebuild" OFF)
set_source_files_properties(engine/single.cpp engine/lanes.cpp glibc/vector_math.cpp
                            PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
foreach(level IN LISTS levels)
  recurva_extension(_${level} ${sources})
  target_link_libraries(_${level} PRIVATE recurva::recurva pybind11::headers Threads::Threads)
  target_compile_definitions(_${level} PRIVATE RECURVA_MODULE=_${level})
  # The kernels are the library's own; Eigen's packet code would only lengthen the build.
  target_compile_definitions(_${level} PRIVATE EIGEN_DONT_VECTORIZE)
  # Never -ffast-math: NaN carries meaning.
  target_compile_options(_${level} PRIVATE ${flags_${level}} -O2 -fno-math-errno -ffp-contract=fast)
  set_target_properties(_${level} PROPERTIES UNITY_BUILD ${RECURVA_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  if(RECURVA_PORTABLE)
    recurva_portable(_${level})
  endif()
  if(has_libmvec)
    target_sources(_${level} PRIVATE glibc/vector_math.cpp)
    target_compile_definitions(_${level} PRIVATE RECURVA_LIBMVEC)
    target_link_libraries(_${level} PRIVATE mvec ${CMAKE_DL_LIBS})
  endif()
endforeach()
