# shellcheck shell=bash
# This text is put in front of another script, which can then get more arguments than fit on a command line.
# It replaces the script's arguments with the NUL-terminated words in the file $1.
words=()
while IFS= read -r -d '' word; do words+=("$word"); done < "$1"
set -- "${words[@]}"
