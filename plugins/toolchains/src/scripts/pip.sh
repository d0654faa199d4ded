# shellcheck shell=bash
# Defines shell functions that send `pip install` and `python -m pip install` through uv, which is much faster. Pip
# takes over where uv cannot do the job. This text is put in front of every install script.
#
# Each of these variables may be unset:
#   PREBAKE_UV                the path of uv
#   PREBAKE_NO_INDEX          set if no package index may be used
#   PREBAKE_BUILD_REQUIRES    a requirements file with the tools that build the project
#   PREBAKE_UV_EDITABLE       a setting for the build backend in an editable install by uv
#   PREBAKE_PIP_EDITABLE      a setting for the build backend in an editable install by pip
#   PREBAKE_AGAIN             set if the project is being installed again after a patch
#   PREBAKE_COMPILE_REQUESTS  the folder for requests to the shared compiler cache. If it is set, the wrapper scripts in
#                             $TMPDIR/prebake-compilers take the place of the compilers.
[[ -z $PREBAKE_COMPILE_REQUESTS ]] || PATH=$TMPDIR/prebake-compilers:$PATH

# More options for uv, which install_locked.sh may set.
prebake_uv_options=()

# Runs `uv pip install`, and keeps a copy of its output in $TMPDIR/uv.log.
prebake_uv() {
    "$PREBAKE_UV" pip install --python "$VIRTUAL_ENV/bin/python" --no-sources --no-progress \
        ${PREBAKE_NO_INDEX:+--no-index} "${prebake_uv_options[@]}" "$@" 2>&1 | tee "$TMPDIR/uv.log"
    return "${PIPESTATUS[0]}"
}

# Succeeds if the venv already has the tools that build the project. A build then needs no isolated environment.
prebake_has_build_tools() {
    [[ $PREBAKE_BUILD_REQUIRES ]] &&
        PREBAKE_NO_INDEX=1 UV_FIND_LINKS='' prebake_uv --dry-run -r "$PREBAKE_BUILD_REQUIRES" > /dev/null
}

# Does the work of `pip install`, and takes the same arguments. It tries uv first, and then pip.
prebake_install() {
    local argument uv_arguments=() pip_options=(--no-compile)
    local use_uv=$PREBAKE_UV is_editable='' is_legacy_build='' is_isolated=1
    for argument; do
        case $argument in
            -v | -vv | -vvv | --verbose) continue ;;
            -e* | --editable*) is_editable=1 ;;
            --no-use-pep517) is_legacy_build=1 use_uv= ;;
            --no-build-isolation) is_isolated= ;;
        esac
        uv_arguments+=("$argument")
    done
    if [[ $is_editable ]]; then
        uv_arguments+=(${PREBAKE_UV_EDITABLE:+--config-setting "$PREBAKE_UV_EDITABLE"})
        [[ $is_legacy_build ]] || pip_options+=(${PREBAKE_PIP_EDITABLE:+--config-settings "$PREBAKE_PIP_EDITABLE"})
        # For an editable install, uv needs the PEP 660 hook, which no release of setuptools for Python 3.6 has.
        [[ ! -d $VIRTUAL_ENV/lib/python3.6 ]] || use_uv=
    fi
    [[ -z $PREBAKE_AGAIN ]] || pip_options+=(--no-deps --no-build-isolation)
    if [[ $use_uv ]]; then
        if [[ $is_isolated ]] && prebake_has_build_tools && prebake_uv --no-build-isolation "${uv_arguments[@]}"; then
            return 0
        elif prebake_uv "${uv_arguments[@]}"; then
            return 0
        elif [[ $UV_EXCLUDE_NEWER || $UV_OFFLINE ]] && grep -q 'No solution found' "$TMPDIR/uv.log"; then
            # Uv found no versions that fit. With a cut-off date (UV_EXCLUDE_NEWER), or offline, pip is not tried next.
            return 1
        fi
        echo 'note: uv could not do this, so pip tries'
    fi
    # The import hook in cutoff.py stops pip from installing releases that are newer than the cut-off date.
    command python -m pip install "${pip_options[@]}" "$@"
}

pip() {
    if [[ $1 == install ]]; then prebake_install "${@:2}"; else command pip "$@"; fi
}

pip3() {
    pip "$@"
}

python() {
    if [[ "$1 $2 $3" == '-m pip install' ]]; then prebake_install "${@:4}"; else command python "$@"; fi
}

python3() {
    python "$@"
}
