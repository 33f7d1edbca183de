# The tests' C and C++ programs for Windows, where the tests do not compile them. They are written
# to bin/ with the DLL, and BCIMOD_TEST_PROGRAMS names that folder to the tests.
cmake_minimum_required(VERSION 3.16)
project(bcimod_tests LANGUAGES C CXX)

find_package(bcimod CONFIG REQUIRED)
set(EXAMPLES "" CACHE PATH "What `bcimod config --examples-dir` prints")
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "$<1:${CMAKE_BINARY_DIR}/bin>")  # $<1:> leaves out Release/
if(MSVC)
  add_compile_options(/W3 /utf-8 /D_CRT_SECURE_NO_WARNINGS)
else()
  add_compile_options(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
endif()

add_subdirectory("${EXAMPLES}" examples)  # cpp_host, which also copies the DLL

include_directories("${EXAMPLES}")
link_libraries(bcimod::bcimod)
add_executable(host "${EXAMPLES}/host.c")
add_executable(wrapper wrapper.cpp)
add_executable(mistakes mistakes.c)
add_executable(latency ../../benchmarks/latency.c)
add_library(abi OBJECT abi.c)
