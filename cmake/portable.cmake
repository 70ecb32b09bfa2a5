# Provides recurva_portable(module), after which a module that was built on Debian 12 loads with glibc 2.28.
# The code and the compiler are those of any other build; only the linking differs. auditwheel judges the result.
include(CheckCXXSourceCompiles)

set(oldest_glibc_x86_64 GLIBC_2.2.5)
set(oldest_glibc_aarch64 GLIBC_2.17)
set(oldest_glibc ${oldest_glibc_${CMAKE_SYSTEM_PROCESSOR}})

set(CMAKE_REQUIRED_LINK_OPTIONS -static-libstdc++)
check_cxx_source_compiles("#include <string>
                           int main() { return std::stoi(\"0\") + __GLIBC__ + __GLIBCXX__; }" has_static_libstdcxx)
unset(CMAKE_REQUIRED_LINK_OPTIONS)

if(NOT oldest_glibc OR NOT has_static_libstdcxx)
  message(WARNING "A wheel for older systems needs glibc and a static libstdc++, on x86-64 or aarch64. "
                  "This one is for this system and newer ones.")
  function(recurva_portable module)
  endfunction()
  return()
endif()

# glibc 2.34 moved these functions into libc, under a new version. Linked ahead of libc, an empty stand-in for the
# library that held them records their old version and home, which every later glibc still honours.
function(recurva_stand_in library soversion)
  set(stem "${CMAKE_CURRENT_BINARY_DIR}/stand_ins/${library}")
  list(TRANSFORM ARGN REPLACE ".+" "extern \"C\" void \\0() {}\n" OUTPUT_VARIABLE definitions)
  string(JOIN "" definitions ${definitions})
  file(GENERATE OUTPUT "${stem}.cpp" CONTENT "${definitions}")
  file(GENERATE OUTPUT "${stem}.map" CONTENT "${oldest_glibc} { global: ${ARGN}; local: *; };\n")
  add_library(old_${library} SHARED "${stem}.cpp")
  target_link_options(old_${library} PRIVATE -nostdlib "LINKER:--version-script=${stem}.map")
  set_target_properties(old_${library} PROPERTIES OUTPUT_NAME ${library} SOVERSION ${soversion}
                                                  LIBRARY_OUTPUT_DIRECTORY stand_ins)
endfunction()

recurva_stand_in(dl 2 dlsym)
recurva_stand_in(pthread 0 pthread_create pthread_detach pthread_getspecific pthread_join pthread_key_create
                 pthread_key_delete pthread_mutex_trylock pthread_once pthread_setspecific)

function(recurva_portable module)
  set(source "${PROJECT_SOURCE_DIR}/cpp/bindings/glibc/portable.cpp")
  set_source_files_properties("${source}" PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  target_sources(${module} PRIVATE "${source}")
  # The static libstdc++ is named here, since the compiler would put it after the stand-ins.
  target_link_libraries(${module} PRIVATE -l:libstdc++.a old_dl old_pthread)
  target_link_options(${module} PRIVATE -static-libstdc++ LINKER:--exclude-libs,ALL LINKER:--gc-sections)
  set_target_properties(${module} PROPERTIES SKIP_BUILD_RPATH ON)
  # With a C++ runtime of its own, it must not share pybind11's exception translators with other packages.
  target_compile_definitions(${module} PRIVATE PYBIND11_STDLIB="_recurva")
endfunction()
