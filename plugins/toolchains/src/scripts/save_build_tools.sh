# shellcheck shell=bash
# Usage: save_build_tools.sh TOOLS PROJECT REQUIREMENTS EXCLUDED SCRIPT BACKEND BACKEND_PATH
#
# Installs into the folder TOOLS what the project in the folder PROJECT needs for a build, and the venv lacks.
# The file REQUIREMENTS has the project's `build-system.requires`, and the file EXCLUDED has packages to leave out.
# SCRIPT is backend_requirements.py, which takes the last two arguments.
# This script runs after pip.sh, which defines `prebake_uv`. Without uv, on Python 3.5, it does nothing.
tools=$1 project=$2 requirements=$3 excluded=$4 script=$5 backend=$6 backend_path=$7
[[ $PREBAKE_UV ]] || exit 0
cd "$project" || exit

# Saves the releases that uv would have to install into the venv to satisfy the given files.
save_missing() {
    local releases
    if ! prebake_uv --dry-run --excludes "$excluded" "$@" > /dev/null; then
        cat "$TMPDIR/install.log"
        prebake_give_up
    fi
    mapfile -t releases < <(sed -n 's/^ + //p' "$TMPDIR/install.log")
    ((${#releases[@]})) || return 0
    echo 'saving build tools, for installs with no network'
    prebake_uv --no-deps --target "$tools" "${releases[@]}" || prebake_give_up
    # These files hold the time of the install, or the venv's path.
    rm -f "$tools/.lock" "$tools"/*.dist-info/uv_cache.json
    sed -si '1s|^#!.*/bin/python[0-9.]*$|#!/usr/bin/env python|' "$tools"/bin/* 2> /dev/null || true
}

save_missing -r "$requirements"
# A backend may ask for more tools once it runs. Setuptools keeps those in the checkout by itself.
if [[ $backend != setuptools* ]]; then
    PYTHONPATH=$backend_path:$tools PATH=$tools/bin:$PATH command python -B "$script" "$backend" "$TMPDIR/more.txt"
    [[ ! -s $TMPDIR/more.txt ]] || save_missing -r "$requirements" -r "$TMPDIR/more.txt"
fi
