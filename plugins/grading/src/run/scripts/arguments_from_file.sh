# Replaces the arguments with the NUL-terminated words in the file $1.
words=()
while IFS= read -r -d '' word; do words+=("$word"); done < "$1"
set -- "${words[@]}"
