# shellcheck shell=sh
# Prints the start of a file of the sandbox. Arguments: a marker to print first, the file, the number of bytes.
printf %s "$1"
[ -f "$2" ] || { echo 'there is no such file'; exit 1; }
head -c "$3" < "$2"
