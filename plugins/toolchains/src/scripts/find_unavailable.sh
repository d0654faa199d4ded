# shellcheck shell=bash
# Usage: find_unavailable.sh MODE REQUIREMENT...
#
# Prints `unavailable REQUIREMENT` for each requirement that the index lacks, or whose source package does not build.
# If the check fails for another reason, such as the network, the requirement counts as available, and the install
# reports that reason. MODE is `locked` if the requirements are exempt from the cut-off date. Nothing is installed.
# This script runs after pip.sh, which defines `prebake_uv`. Without uv, on Python 3.5, it prints nothing.
mode=$1
shift
[[ $PREBAKE_UV ]] || exit 0

has_wheels() {
    if [[ $mode == locked ]]; then
        (unset UV_EXCLUDE_NEWER && prebake_uv --dry-run --no-deps --no-build "$@")
    else
        prebake_uv --dry-run --no-deps --no-build "$@"
    fi > /dev/null
}

# Checks a list by halves, because most of its requirements have a wheel.
check() {
    has_wheels "$@" && return
    if (($# > 1)); then
        check "${@:1:$#/2}"
        check "${@:$#/2+1}"
        return
    fi
    local options=(--no-deps --target "$TMPDIR/trial")
    [[ $mode != locked ]] || options+=(--exclude-newer-package "${1%%[=<>!~[]*}=false")
    # A wheel that this builds stays in uv's cache, so the install does not build it again.
    prebake_uv "${options[@]}" "$1" > /dev/null && return
    if prebake_network_errors > /dev/null || prebake_met_undated_files; then
        return 0
    elif grep -qE 'Failed to build|Failed to parse|No solution found' "$TMPDIR/install.log"; then
        # Offline, uv knows only its cache, and cannot tell what the index has.
        [[ $UV_OFFLINE ]] && ! grep -q 'Failed to build' "$TMPDIR/install.log" || echo "unavailable $1"
    fi
}

check "$@"
rm -rf "$TMPDIR/trial"
