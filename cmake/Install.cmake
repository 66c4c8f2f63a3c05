# What goes where. A wheel has the Python package, the GRC blocks and the examples; a system
# install adds the command, the manual and the C++ core.

# `pip install -e` only puts python/ on the path. Given any module, scikit-build-core would add an
# import hook that hides GNU Radio's own `gnuradio` package.
if(SKBUILD_STATE STREQUAL "editable")
    file(WRITE ${PROJECT_BINARY_DIR}/gr-afdm.pth "${PROJECT_SOURCE_DIR}/python\n")
    install(FILES ${PROJECT_BINARY_DIR}/gr-afdm.pth DESTINATION .)
    return()
endif()

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

if(SKBUILD)
    set(python_dir .)
    set(share_dir ${SKBUILD_DATA_DIR}/share)
else()
    set(share_dir share)  # not CMAKE_INSTALL_DATADIR: the package looks for it by this name
    # Chosen while installing, because `cmake --install --prefix` and CPack change the prefix.
    set(python_dir "\${afdm_python_dir}")
    set(AFDM_PYTHON_DIR "" CACHE STRING
        "Folder for Python packages, relative to the prefix (empty: one that Python searches)")
    if(IS_ABSOLUTE "${AFDM_PYTHON_DIR}")
        message(FATAL_ERROR "AFDM_PYTHON_DIR must be relative to the prefix, like lib/python")
    endif()
endif()

if(AFDM_PYTHON)
    if(NOT SKBUILD)
        configure_file(cmake/install-command.cmake.in install-command.cmake @ONLY)
        install(SCRIPT ${PROJECT_BINARY_DIR}/install-command.cmake)
        install(FILES README.md LICENSE CITATION.cff DESTINATION ${CMAKE_INSTALL_DOCDIR})
        install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
    endif()
    # No gnuradio/__init__.py: GNU Radio's own extends its path to here.
    install(DIRECTORY python/gnuradio/afdm DESTINATION ${python_dir}/gnuradio
        PATTERN __pycache__ EXCLUDE PATTERN *.so EXCLUDE)
    install(TARGETS _core LIBRARY DESTINATION ${python_dir}/gnuradio/afdm)

    file(GLOB blocks CONFIGURE_DEPENDS grc/*.yml)
    install(FILES ${blocks} DESTINATION ${share_dir}/gnuradio/grc/blocks)
    foreach(folder examples apps)
        install(DIRECTORY ${folder}/ DESTINATION ${share_dir}/gnuradio/examples/afdm OPTIONAL
            PATTERN __pycache__ EXCLUDE)
    endforeach()
    install(FILES MANIFEST.yml DESTINATION ${share_dir}/gnuradio/manifests/afdm
        RENAME MANIFEST-${PROJECT_VERSION}.yml)
endif()

if(SKBUILD)
    return()
endif()

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-afdm)
set_target_properties(afdm_core PROPERTIES EXPORT_NAME core)
install(TARGETS afdm_core EXPORT afdm INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/gnuradio TYPE INCLUDE)
install(EXPORT afdm NAMESPACE afdm:: FILE gnuradio-afdmTargets.cmake DESTINATION ${config_dir})
write_basic_package_version_file(gnuradio-afdmConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/gnuradio-afdmConfig.cmake ${PROJECT_BINARY_DIR}/gnuradio-afdmConfigVersion.cmake
    DESTINATION ${config_dir})

if(PROJECT_IS_TOP_LEVEL)
    add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake)
endif()
