# shellcheck shell=sh
# Copies an uploaded file to its place in the sandbox. Arguments: a marker to print first, the upload, the destination.
printf %s "$1"
mkdir -p -- "$(dirname -- "$3")" && cat < "$2" > "$3"
