# shellcheck shell=sh
# Prints five lines: the operating system, the kernel, the C library, the processor and the number of cores.
# A line is empty if the system cannot tell.
exec 2> /dev/null
# shellcheck source=/dev/null # The file belongs to the sandbox's system.
[ ! -r /etc/os-release ] || . /etc/os-release
printf '%s\n' "$PRETTY_NAME" "$(uname -r)" "$(getconf GNU_LIBC_VERSION)" "$(uname -m)" "$(nproc)"
