# Every test_*.cpp is one program, built as a controller would build it: no exceptions, no RTTI.
file(GLOB tests CONFIGURE_DEPENDS test_*.cpp)
foreach(source IN LISTS tests)
  get_filename_component(name "${source}" NAME_WE)
  add_executable(${name} "${source}")
  target_link_libraries(${name} PRIVATE recurva::recurva)
  target_compile_options(${name} PRIVATE ${RECURVA_WARNINGS} -fno-exceptions -fno-rtti)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
