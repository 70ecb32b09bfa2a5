# Installs the headers and the files that find_package(recurva) reads. In a wheel, the package's folder is the prefix.
include(CMakePackageConfigHelpers)

if(RECURVA_PYTHON)
  set(include_folder recurva/include)
  set(config_folder recurva/share/cmake/recurva)
else()
  include(GNUInstallDirs)
  set(include_folder "${CMAKE_INSTALL_INCLUDEDIR}")
  set(config_folder "${CMAKE_INSTALL_DATADIR}/cmake/recurva")
endif()

install(DIRECTORY "${PROJECT_SOURCE_DIR}/cpp/include/" DESTINATION "${include_folder}")
install(TARGETS recurva EXPORT recurva-targets INCLUDES DESTINATION "${include_folder}")
install(EXPORT recurva-targets NAMESPACE recurva:: DESTINATION "${config_folder}")

write_basic_package_version_file("${PROJECT_BINARY_DIR}/recurva-config-version.cmake"
                                 COMPATIBILITY SameMajorVersion ARCH_INDEPENDENT)
install(FILES "${CMAKE_CURRENT_LIST_DIR}/recurva-config.cmake" "${PROJECT_BINARY_DIR}/recurva-config-version.cmake"
        DESTINATION "${config_folder}")
