# find_package(gnuradio-afdm) gives the target afdm::core.
include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/gnuradio-afdmTargets.cmake")
