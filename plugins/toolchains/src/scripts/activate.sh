# Use with `. bin/activate`.
deactivate() {
    PATH=${_OLD_VIRTUAL_PATH:-$PATH}
    unset VIRTUAL_ENV _OLD_VIRTUAL_PATH
    unset -f deactivate
    hash -r 2> /dev/null
}

VIRTUAL_ENV="/opt/prebake/venv"
if [ -n "${BASH_SOURCE:-}" ]; then
    VIRTUAL_ENV=$(CDPATH= cd -- "$(dirname -- "$BASH_SOURCE")/.." && pwd)
fi
_OLD_VIRTUAL_PATH=${_OLD_VIRTUAL_PATH:-$PATH}
PATH=$VIRTUAL_ENV/bin:$_OLD_VIRTUAL_PATH
export VIRTUAL_ENV PATH
unset PYTHONHOME
hash -r 2> /dev/null
