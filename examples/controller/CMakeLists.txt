cmake_minimum_required(VERSION 3.21)
project(controller CXX)

if(NOT CMAKE_BUILD_TYPE AND PROJECT_IS_TOP_LEVEL)
  set(CMAKE_BUILD_TYPE Release)
endif()
if(NOT TARGET recurva::recurva)
  find_package(recurva 0.1 REQUIRED)
endif()

add_executable(controller main.cpp)
target_link_libraries(controller PRIVATE recurva::recurva)
target_compile_options(controller PRIVATE -Wall -Wextra -Wno-psabi -fno-exceptions -fno-rtti)

enable_testing()
add_test(NAME controller COMMAND controller)
