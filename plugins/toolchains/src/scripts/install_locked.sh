# shellcheck shell=bash
# Usage: install_locked.sh PINS PIP_ARGUMENT...
#
# Installs a lock (a complete list of exact package versions), without resolving dependencies. PINS lists those
# versions, as in "six==1.16.0 idna==3.4".
# UV_EXCLUDE_NEWER holds a cut-off date, and releases from after that date are normally not installed. The pins are
# exempt from the date. It still holds for everything else, such as the tools that build the pinned packages.
# This script runs after pip.sh, which defines `pip` and `prebake_uv`.

# cutoff.py, which makes pip obey the cut-off date, exempts the versions in this variable.
export PREBAKE_LOCKED=$1
shift

# Finds the pins that uv cannot install under the date. It checks a list by halves, because few pins are late.
late_pins=()
find_late_pins() {
    if prebake_uv --dry-run --no-deps "$@" > /dev/null; then
        return
    elif (($# == 1)) || prebake_met_undated_files; then
        late_pins+=("$@")
    else
        find_late_pins "${@:1:$#/2}"
        find_late_pins "${@:$#/2+1}"
    fi
}
read -ra pins <<< "$PREBAKE_LOCKED"
if [[ $UV_EXCLUDE_NEWER && $PREBAKE_UV && $PREBAKE_LOCKED ]]; then
    find_late_pins "${pins[@]}"
fi

if ((${#late_pins[@]})); then
    echo "note: the lock outranks the cut-off date for: ${late_pins[*]}"
    # An exempt package may also be a build tool, such as setuptools. Builds must not use a version newer than its pin.
    printf '%s\n' "${late_pins[@]/==/<=}" > "$TMPDIR/late.txt"
    prebake_uv_options=(--build-constraints "$TMPDIR/late.txt")
    for pin in "${late_pins[@]}"; do
        prebake_uv_options+=(--exclude-newer-package "${pin%%==*}=false")
    done
fi
pip install --no-deps "$@"
