# shellcheck shell=sh
# Usage: write_file.sh MARKER UPLOADED_FILE DESTINATION
# Runs in a sandbox, and copies UPLOADED_FILE to DESTINATION. The script prints the text MARKER first, so that the
# caller can tell this script's output from any earlier messages of the sandbox backend.
printf %s "$1"
mkdir -p -- "$(dirname -- "$3")" && cat < "$2" > "$3"
