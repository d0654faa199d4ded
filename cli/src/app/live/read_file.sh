# shellcheck shell=sh
# Usage: read_file.sh MARKER FILE MAX_BYTES
# Runs in a sandbox, and prints at most MAX_BYTES of FILE. It prints the text MARKER first, so that the caller can tell
# this script's output from any earlier messages of the sandbox backend.
printf %s "$1"
[ -f "$2" ] || { echo 'there is no such file'; exit 1; }
head -c "$3" < "$2"
