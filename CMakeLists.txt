# One build for `cmake --install`, CPack, pip (which sets SKBUILD) and run.sh (AFDM_IN_PLACE).
cmake_minimum_required(VERSION 3.22)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-afdm VERSION ${version} DESCRIPTION "AFDM for GNU Radio" LANGUAGES CXX)

option(AFDM_PYTHON "Build the Python package, the GRC blocks and the afdm command" ON)
option(AFDM_IN_PLACE "Put the extension module in python/, to run from the checkout" OFF)
option(AFDM_WERROR "Treat compiler warnings as errors" OFF)

if(SKBUILD_STATE STREQUAL "editable")
    set(AFDM_IN_PLACE ON)
endif()
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
# Left undefined, pybind11 turns on link-time optimisation, which only slows the build here.
if(NOT DEFINED CMAKE_INTERPROCEDURAL_OPTIMIZATION)
    set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
endif()
add_compile_options(-Wall -Wextra $<$<BOOL:${AFDM_WERROR}>:-Werror>)

find_package(Threads REQUIRED)
if(AFDM_PYTHON)
    include(cmake/Python.cmake)
endif()

add_subdirectory(lib)
add_library(afdm::core ALIAS afdm_core)

if(AFDM_PYTHON)
    add_subdirectory(python/bindings)
    if(AFDM_IN_PLACE)
        set_target_properties(_core PROPERTIES
            LIBRARY_OUTPUT_DIRECTORY ${PROJECT_SOURCE_DIR}/python/gnuradio/afdm)
    endif()
endif()

include(cmake/Install.cmake)
if(NOT SKBUILD)
    include(cmake/Package.cmake)
endif()
