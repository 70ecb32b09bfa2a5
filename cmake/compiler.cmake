# Stops a compiler that cannot build the core here, and not minutes later among pages of template errors.
function(recurva_check_compiler)
  set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
  set(definitions "")
  if(NOT PROJECT_IS_TOP_LEVEL)
    set(definitions -DRECURVA_ALLOW_FINITE_MATH)  # the enclosing project may undo -ffast-math target by target
  endif()
  if(NOT RECURVA_COMPILER_WORKS)
    try_compile(RECURVA_COMPILER_WORKS "${CMAKE_CURRENT_BINARY_DIR}/compiler_check"
                "${CMAKE_CURRENT_LIST_DIR}/compiler_check.cpp"
                CMAKE_FLAGS "-DINCLUDE_DIRECTORIES=${PROJECT_SOURCE_DIR}/cpp/include"
                COMPILE_DEFINITIONS ${definitions} CXX_STANDARD 17 OUTPUT_VARIABLE compiler_output)
  endif()
  set(advice "Set CXX to another compiler, such as g++ 12 or clang++ 14, and use a new build folder.")
  set(compiler "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION} (${CMAKE_CXX_COMPILER})")
  if(NOT RECURVA_COMPILER_WORKS)
    string(REGEX MATCH "error[ :][^\n]*" first_error "${compiler_output}")
    message(FATAL_ERROR "${compiler} cannot build Recurva, which needs C++17 with the vector extensions of GCC or "
                        "Clang, and no -ffast-math. ${advice} It said:\n  ${first_error}")
  endif()

  # GCC 7 and 8 pass that check, and then fail on constants that the engine's generic lambdas capture.
  if(RECURVA_PYTHON AND CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 9)
    message(FATAL_ERROR "${compiler} cannot build Recurva's Python extension, which needs GCC 9 or later. ${advice}")
  endif()
endfunction()
recurva_check_compiler()
