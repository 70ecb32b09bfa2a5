# Every test_*.cpp is one program, built as a controller would build it: no exceptions, no RTTI.
function(recurva_test name source)
  add_executable(${name} "${source}")
  target_link_libraries(${name} PRIVATE recurva::recurva)
  target_compile_definitions(${name} PRIVATE ${ARGN})
  target_compile_options(${name} PRIVATE ${RECURVA_WARNINGS} -fno-exceptions -fno-rtti)
  add_test(NAME ${name} COMMAND ${name})
endfunction()

file(GLOB tests CONFIGURE_DEPENDS test_*.cpp)
foreach(source IN LISTS tests)
  get_filename_component(name "${source}" NAME_WE)
  recurva_test(${name} "${source}")
endforeach()

# The shapes that the kernels take with AVX-512, on any x86 processor.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  recurva_test(test_wide_registers test_kalman_filter.cpp RECURVA_VECTOR_BYTES=64 RECURVA_KERNEL=)
  target_compile_options(test_wide_registers PRIVATE -O0)  # splitting them into narrower ones takes minutes to optimise
endif()
