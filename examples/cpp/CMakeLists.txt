# A program of your own on the installed C++ core.
cmake_minimum_required(VERSION 3.22)
project(round_trip LANGUAGES CXX)

find_package(gnuradio-afdm 0.1 REQUIRED)
add_executable(round_trip round_trip.cc)
target_link_libraries(round_trip PRIVATE afdm::core)
