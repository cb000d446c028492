cmake_minimum_required(VERSION 3.18...3.31)
project(gpusketch LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(include)
nanobind_add_module(_native NOMINSIZE
  cpu/module.cpp cpu/hash_text.cpp cpu/heaviest.cpp cpu/scatter_signed.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)

if(NOT MSVC)
  # No contraction, so that every instruction set rounds alike.
  set(STRICT_FLAGS -Wall -Wextra -ffp-contract=off -fno-strict-aliasing)
  target_compile_options(_native PRIVATE ${STRICT_FLAGS})
endif()

# The hot loops are compiled once for each instruction set, and one is chosen at run time.
function(add_loops name)
  add_library(loops_${name} OBJECT cpu/loops.cpp)
  target_compile_definitions(loops_${name} PRIVATE GS_LOOPS=${name}_loops)
  target_compile_options(loops_${name} PRIVATE ${STRICT_FLAGS} ${ARGN})
  target_link_libraries(_native PRIVATE loops_${name})
endfunction()

add_loops(baseline)
if(NOT MSVC AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64"
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_loops(avx2 -mavx2)
  add_loops(avx512 -mavx512f -mavx512dq -mavx512bw -mavx512vl)
  target_compile_definitions(_native PRIVATE GS_X86_LOOPS)
endif()

install(TARGETS _native LIBRARY DESTINATION gpusketch/backends/cpu)
