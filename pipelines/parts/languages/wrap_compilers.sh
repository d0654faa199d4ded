# shellcheck shell=bash
# Puts wrappers of the compilers on the PATH, which leave the system's headers out of the lists of what an object
# depends on. Those headers are newer than all stored files, so make would compile everything again in each sandbox.

mkdir /opt/prebake/packages/bin
for name in cc c++ gcc g++ clang clang++; do
    compiler=$(command -v "$name") || continue
    install /dev/stdin "/opt/prebake/packages/bin/$name" << END
#!/bin/sh
for argument; do
    case \$argument in -MD) argument=-MMD ;; -M) argument=-MM ;; esac
    shift
    set -- "\$@" "\$argument"
done
exec $compiler "\$@"
END
done
