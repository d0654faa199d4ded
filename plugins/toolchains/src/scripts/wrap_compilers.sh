# shellcheck shell=bash
# Usage: wrap_compilers.sh WRAPPER_FILE
#
# WRAPPER_FILE is the path of compiler_wrapper.sh. For each compiler on the PATH, this script copies the wrapper to
# $TMPDIR/prebake-compilers under that compiler's name.
# pip.sh puts that folder first in the PATH.
for compiler in cc gcc c++ g++; do
    if type -P "$compiler" > /dev/null; then
        install -D "$1" "$TMPDIR/prebake-compilers/$compiler"
    fi
done
