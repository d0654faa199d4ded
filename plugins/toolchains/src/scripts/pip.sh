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
#   PREBAKE_VERSION_SCOPE     the path of version_scope.py
[[ -z $PREBAKE_COMPILE_REQUESTS ]] || PATH=$TMPDIR/prebake-compilers:$PATH

# Uv builds a package in a venv of its own, which does not read this venv's .pth files. But every Python imports a
# module named sitecustomize from the PYTHONPATH.
if [[ $PREBAKE_VERSION_SCOPE ]]; then
    mkdir -p "$TMPDIR/prebake-site"
    cat "$PREBAKE_VERSION_SCOPE" > "$TMPDIR/prebake-site/sitecustomize.py"
    export PYTHONPATH=$TMPDIR/prebake-site${PYTHONPATH:+:$PYTHONPATH}
fi

# Succeeds if the last install, whose output is in $TMPDIR/install.log, met a network fault. Prints the lines that say so.
prebake_network_errors() {
    grep -E 'Request failed after|Max retries exceeded|Read timed out|Connection broken|operation timed out' \
        "$TMPDIR/install.log"
}

# Succeeds if the last install met a file for which the index gives no upload time.
prebake_met_undated_files() {
    grep -qE 'is missing an upload date|an index has no upload times' "$TMPDIR/install.log"
}

# A script may ignore a failed install, as with `|| true`. But if this machine's network or index was at fault, the
# result would be stored with a package missing. So `prebake_give_up` leaves a message, and the script fails as it ends.
prebake_fail_on_host_fault() {
    if [[ -s $TMPDIR/host-fault.txt ]]; then
        cat "$TMPDIR/host-fault.txt"
        rm "$TMPDIR/host-fault.txt"
        exit 1
    fi
}
trap prebake_fail_on_host_fault EXIT

# Fails, and leaves a message if the last install failed through a fault of this machine.
prebake_give_up() {
    if [[ $PREBAKE_AGAIN || $UV_OFFLINE ]]; then
        return 1
    elif prebake_network_errors > /dev/null; then
        prebake_network_errors | tail -n 1 > "$TMPDIR/host-fault.txt"
    elif prebake_lacks_upload_times; then
        echo 'error: the package index gives no upload times, which the cut-off date needs.' \
            'Give the row a lock, use an index that has them, or turn the date off with --set cutoff=' \
            > "$TMPDIR/host-fault.txt"
    fi
    return 1
}

# Succeeds if the last install found no release to take, and met files with no upload time.
prebake_lacks_upload_times() {
    prebake_met_undated_files && grep -qE 'No solution found|No matching distribution' "$TMPDIR/install.log"
}

# More options for uv, which install_locked.sh may set.
prebake_uv_options=()

# Runs a command, and keeps a copy of its output in $TMPDIR/install.log.
prebake_with_log() {
    "$@" 2>&1 | tee "$TMPDIR/install.log"
    return "${PIPESTATUS[0]}"
}

# Runs `uv pip install`.
prebake_uv_once() {
    local name exemptions=()
    # Old releases of pytest need atomicwrites, all of whose releases were uploaded anew in 2022.
    [[ -z $UV_EXCLUDE_NEWER ]] || exemptions+=(--exclude-newer-package atomicwrites=false)
    # Uv builds no setup.py with a setuptools from before 40.8.0, which came out on this day.
    if [[ $UV_EXCLUDE_NEWER && $UV_EXCLUDE_NEWER < 2019-02-06 ]]; then
        exemptions+=(--exclude-newer-package setuptools=2019-02-06)
    fi
    if [[ -f $TMPDIR/undated-tools.txt ]]; then
        while read -r name; do
            exemptions+=(--exclude-newer-package "$name=false")
        done < "$TMPDIR/undated-tools.txt"
    fi
    prebake_with_log "$PREBAKE_UV" pip install --python "$VIRTUAL_ENV/bin/python" --no-sources --no-progress \
        ${PREBAKE_NO_INDEX:+--no-index} "${exemptions[@]}" "${prebake_uv_options[@]}" "$@"
}

# No lock pins the tools that build a package. So on an index with no upload times, the cut-off date would rule out all
# of them. If that is why the last install failed, this function exempts the tools that uv named, and succeeds.
prebake_exempt_undated_tools() {
    local names
    prebake_lacks_upload_times && grep -q 'Failed to resolve requirements from' "$TMPDIR/install.log" || return 1
    touch "$TMPDIR/undated-tools.txt"
    # shellcheck disable=SC2016 # The backquotes are part of uv's message.
    names=$(sed -n 's/.*hint: `\([^`]*\)` was filtered by `exclude-newer`.*/\1/p' "$TMPDIR/install.log" |
        grep -vxFf "$TMPDIR/undated-tools.txt") || return 1
    echo "$names" >> "$TMPDIR/undated-tools.txt"
    echo "note: the index gives no upload times, so the cut-off date does not hold for the build tool ${names//$'\n'/ }"
}

# Runs `uv pip install`, and runs it again whenever another build tool has been exempted.
prebake_uv() {
    until prebake_uv_once "$@"; do
        prebake_exempt_undated_tools || return 1
    done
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
        elif [[ $UV_EXCLUDE_NEWER || $UV_OFFLINE ]] && grep -q 'No solution found' "$TMPDIR/install.log"; then
            # Uv found no versions that fit. With a cut-off date (UV_EXCLUDE_NEWER), or offline, pip is not tried next.
            prebake_give_up
            return
        fi
        echo 'note: uv could not do this, so pip tries'
    fi
    # The import hook in cutoff.py stops pip from installing releases that are newer than the cut-off date.
    prebake_with_log command python -m pip install "${pip_options[@]}" "$@" || prebake_give_up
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
