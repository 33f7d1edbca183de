# cmake -S . -B build -Dbcimod_DIR="$(bcimod config --cmake-dir)" && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(bcimod_example LANGUAGES CXX)

find_package(bcimod 0.1 CONFIG REQUIRED)

add_executable(cpp_host host.cpp)
target_compile_features(cpp_host PRIVATE cxx_std_11)
target_link_libraries(cpp_host PRIVATE bcimod::bcimod)

if(WIN32)
  target_compile_definitions(cpp_host PRIVATE _CRT_SECURE_NO_WARNINGS)  # for fopen and sscanf
  # Windows has no run path, so the DLL goes beside the program.
  add_custom_command(TARGET cpp_host POST_BUILD VERBATIM COMMAND "${CMAKE_COMMAND}" -E
    copy_if_different "$<TARGET_FILE:bcimod::bcimod>" "$<TARGET_FILE_DIR:cpp_host>")
endif()
