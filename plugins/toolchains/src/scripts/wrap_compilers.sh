# shellcheck shell=bash
# Usage: wrap_compilers.sh WRAPPER_FILE
#
# Installs compiler_wrapper.sh (WRAPPER_FILE) in $TMPDIR/prebake-compilers, under the name of each compiler that exists.
# pip.sh puts that folder first in the PATH.
for compiler in cc gcc c++ g++; do
    if type -P "$compiler" > /dev/null; then
        install -D "$1" "$TMPDIR/prebake-compilers/$compiler"
    fi
done
