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

include_directories(include)
file(GLOB SOURCES CONFIGURE_DEPENDS cpu/*.cpp)
option(GS_UNITY "Compile the files as one: quicker from scratch, slower after an edit" ON)
set(GS_INSTRUCTION_SETS host CACHE STRING "host, for the best that this processor has; or all")

# A whole module is built for each instruction set. The baseline one says which to import.
# Keep Release's -O3: -O2 saves an eighth of the build, and makes lstsq four times slower.
function(add_module instruction_set)
  set(name _native_${instruction_set})
  nanobind_add_module(${name} NOMINSIZE NOSTRIP ${SOURCES})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ${GS_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  target_compile_definitions(${name} PRIVATE GS_MODULE=${name})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(MSVC)
    # One unit of all the files has more sections than a plain object file can.
    target_compile_options(${name} PRIVATE /bigobj /fp:precise /utf-8)
  else()
    # No contraction, so that every instruction set rounds alike. No errno or traps, which change
    # no result, so that square roots and selections vectorise.
    target_compile_options(${name} PRIVATE -Wall -Wextra -ffp-contract=off -fno-math-errno
      -fno-trapping-math -fno-strict-aliasing ${ARGN})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION gpusketch/backends/cpu)
endfunction()

# Adds a module if all are wanted, or if it is the first that this processor can run.
function(add_module_if_wanted instruction_set feature)
  if(NOT GS_INSTRUCTION_SETS STREQUAL all AND NOT CMAKE_CROSSCOMPILING)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"${feature}\"); }"
      HOST_HAS_${feature})
    if(HAS_HOST_MODULE OR NOT HOST_HAS_${feature})
      return()
    endif()
    set(HAS_HOST_MODULE TRUE PARENT_SCOPE)
  endif()
  add_module(${instruction_set} ${ARGN})
  string(TOUPPER ${instruction_set} macro)
  target_compile_definitions(_native_baseline PRIVATE GS_BUILT_${macro})
endfunction()

add_module(baseline)
if(NOT MSVC AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64"
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  include(CheckCXXSourceRuns)
  add_module_if_wanted(avx512 avx512vl -mavx512f -mavx512dq -mavx512bw -mavx512vl -mavx512cd
    -mbmi -mbmi2 -mlzcnt -mpopcnt -mprefer-vector-width=512)
  add_module_if_wanted(avx2 avx2 -mavx2 -mf16c -mfma -mbmi -mbmi2 -mlzcnt -mpopcnt)
endif()
