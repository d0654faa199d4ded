# shellcheck shell=bash
# Usage: write_files.sh [SOURCE RELATIVE_PATH]...
#
# Copies each SOURCE to its RELATIVE_PATH in a new temporary folder, and prints the path of that folder.
folder=$(mktemp -d)
while (($#)); do
    mkdir -p "$(dirname -- "$folder/$2")"
    cat "$1" > "$folder/$2"
    shift 2
done
echo "$folder"
