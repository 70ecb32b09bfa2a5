# Provides Eigen3::Eigen: the enclosing project's, the system's, or that of the cmeel-eigen Python package.
if(NOT TARGET Eigen3::Eigen)
  if(Python_EXECUTABLE)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c
              "import os, sys; print(';'.join(os.path.join(p, 'cmeel.prefix') for p in sys.path), end='')"
      OUTPUT_VARIABLE cmeel_prefixes)
  endif()
  find_package(Eigen3 REQUIRED NO_MODULE HINTS ${cmeel_prefixes})
endif()
