# shellcheck shell=bash
# The first part of the script that installs a project again after a patch. The arguments are the paths that the patch
# changed. This part exits if no install is needed. Otherwise pip.sh and the project's own install script follow.
#
# install/project.rs sets `prebake_is_editable` to true or false in front of this script.

# Succeeds if one of the paths is an input of the project's build, such as setup.py or a C source. A change to any other
# file takes effect in an editable install without installing again.
prebake_has_build_input() {
    local path
    for path; do
        case $path in
            setup.py | */setup.py | */setup_package.py | setup.cfg | pyproject.toml) return 0 ;;
            *meson.build | *CMakeLists.txt | *.c | *.cc | *.cpp | *.cxx | *.h | *.hpp | *.f | *.f90) return 0 ;;
            *.pyx | *.pxd | *.pxi | *.tp | *.pyx.in | *.pxi.in | *.rs | *.so) return 0 ;;
        esac
    done
    return 1
}

if [[ ${prebake_is_editable:?} == true ]] && ! prebake_has_build_input "$@"; then
    exit 0
fi
# PREBAKE_AGAIN tells pip.sh that the project is being installed again, so that pip skips the dependencies.
export PIP_NO_INDEX=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PREBAKE_AGAIN=1 PREBAKE_CORES=1
# The project's script gets no arguments, as in the first install.
set --
