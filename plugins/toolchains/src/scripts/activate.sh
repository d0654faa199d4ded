# shellcheck shell=bash
## The `bin/activate` of every venv. Python's standard script hard-codes the venv's path. Under bash, this script works
## out the path from its own location, so the venv can be moved. Lines that start with two hashes, and those for
## shellcheck, are left out of the venv's copy.
# Use with `. bin/activate`.
deactivate() {
    PATH=${_OLD_VIRTUAL_PATH:-$PATH}
    unset VIRTUAL_ENV _OLD_VIRTUAL_PATH
    unset -f deactivate
    hash -r 2> /dev/null
}

VIRTUAL_ENV="/opt/prebake/venv"
if [ -n "${BASH_SOURCE:-}" ]; then
    # shellcheck disable=SC1007,SC2128 # CDPATH is meant to be empty, and plain sh cannot parse an array index.
    VIRTUAL_ENV=$(CDPATH= cd -- "$(dirname -- "$BASH_SOURCE")/.." && pwd)
fi
_OLD_VIRTUAL_PATH=${_OLD_VIRTUAL_PATH:-$PATH}
PATH=$VIRTUAL_ENV/bin:$_OLD_VIRTUAL_PATH
export VIRTUAL_ENV PATH
unset PYTHONHOME
hash -r 2> /dev/null
