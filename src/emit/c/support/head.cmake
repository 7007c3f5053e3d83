# Written by kpath, whose next run replaces this file.
# In a project for the host: enable_testing(), and add_subdirectory() of this folder. It also builds alone.
cmake_minimum_required(VERSION 3.13)
project(kpath_tests C)
enable_testing()

# A project may have several such folders, so each target starts with this one's path.
file(RELATIVE_PATH kpath "${CMAKE_BINARY_DIR}" "${CMAKE_CURRENT_BINARY_DIR}")
if(kpath)
    string(MAKE_C_IDENTIFIER "${kpath}_" kpath)
endif()

# Stubs take the place of library functions in the assembler, which link-time optimisation defeats.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
set(CMAKE_UNITY_BUILD OFF)
add_custom_target(${kpath}copies)

function(kpath_test name)
    add_executable(${kpath}${name} ${name}.c ${ARGN} $<TARGET_OBJECTS:${kpath}runner>)
    target_link_libraries(${kpath}${name} ${kpath_libraries} m)
    add_test(NAME ${kpath}${name} COMMAND ${kpath}${name})
endfunction()

# The flags that the tests were made with. A release build must not switch their assertions off.
function(kpath_options name)
    set_property(SOURCE ${name}.c PROPERTY COMPILE_OPTIONS -UNDEBUG ${ARGN} -ffp-contract=off -fno-lto)
    target_include_directories(${kpath}${name} PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
    add_dependencies(${kpath}${name} ${kpath}copies)
endfunction()

# For a source that cannot be included where it lies.
function(kpath_copy from to encoding)
    set(filter cat)
    if(encoding)
        set(filter iconv -f ${encoding} -t UTF-8)
    endif()
    string(MAKE_C_IDENTIFIER "${kpath}${to}" target)
    file(MAKE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/build/sources")
    add_custom_command(OUTPUT ${to} COMMAND ${filter} "${from}" > ${to} DEPENDS "${from}" VERBATIM)
    add_custom_target(${target} DEPENDS ${to})
    add_dependencies(${kpath}copies ${target})
endfunction()

# For a source with assembly for another processor.
function(kpath_filter filter)
    add_executable(${kpath}${filter} ${filter}.c)
    set_property(TARGET ${kpath}${filter} PROPERTY RUNTIME_OUTPUT_DIRECTORY "$<1:${CMAKE_CURRENT_BINARY_DIR}>")
endfunction()

function(kpath_compile_through name filter)
    set_property(TARGET ${kpath}${name} PROPERTY C_COMPILER_LAUNCHER "${CMAKE_CURRENT_BINARY_DIR}/${kpath}${filter}")
    add_dependencies(${kpath}${name} ${kpath}${filter})
endfunction()
