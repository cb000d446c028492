cmake_minimum_required(VERSION 3.18...3.31)
project(gpusketch LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

set(GS_SANITIZE "" CACHE STRING "What to pass to -fsanitize=, for make sanitize")
if(GS_SANITIZE)
  add_compile_options(-fsanitize=${GS_SANITIZE} -fno-sanitize-recover=all -g)
  add_link_options(-fsanitize=${GS_SANITIZE})
endif()

include_directories(include cpu)
file(GLOB SOURCES CONFIGURE_DEPENDS cpu/*.cpp cpu/python/*.cpp)
nanobind_add_module(_native NOMINSIZE NOSTRIP ${SOURCES})
target_link_libraries(_native PRIVATE Threads::Threads)

if(NOT MSVC)
  # No contraction, so that every instruction set rounds alike. No errno or traps, which change
  # no result, so that square roots and selections vectorise.
  set(STRICT_FLAGS -Wall -Wextra -ffp-contract=off -fno-math-errno -fno-trapping-math
    -fno-strict-aliasing)
  target_compile_options(_native PRIVATE ${STRICT_FLAGS})
endif()

# The hot loops are compiled once for each instruction set, and one is chosen at run time.
function(add_loops name)
  add_library(loops_${name} OBJECT cpu/simd/loops.cpp)
  target_compile_definitions(loops_${name} PRIVATE GS_LOOPS=${name}_loops)
  target_compile_options(loops_${name} PRIVATE ${STRICT_FLAGS} ${ARGN})
  target_link_libraries(_native PRIVATE loops_${name})
endfunction()

add_loops(baseline)
if(NOT MSVC AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64"
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_loops(avx2 -mavx2 -mbmi -mbmi2)
  add_loops(avx512 -mavx512f -mavx512dq -mavx512bw -mavx512vl -mbmi -mbmi2 -mprefer-vector-width=512)
  target_compile_definitions(_native PRIVATE GS_X86_LOOPS)
endif()

install(TARGETS _native LIBRARY DESTINATION gpusketch/backends/cpu)
