# shellcheck shell=bash
# Usage: select_changes.sh FOLDER MAX_FILE_BYTES MAX_PATH_BYTES OLD_PATHS_FILE < RECORDS
#
# Prints the changed paths below FOLDER that should be copied out of a sandbox's container. Size limits keep the copy
# from failing, however many files a command has written. Each input record is "TYPE MODE SIZE MTIME CTIME PATH", and
# the smallest files come first. OLD_PATHS_FILE lists the paths that existed before any command ran. Every list has a
# NUL after each item.
folder=$1 max_file_bytes=$2 max_path_bytes=$3 old_paths_file=$4

declare -A old_or_new_by_path
while IFS= read -r -d '' path; do
    if [[ $path == "$folder"/* ]]; then old_or_new_by_path[$path]=old; fi
done < "$old_paths_file"

# New paths have a budget of their own, so that they cannot crowd out an edit to an old file.
declare -A bytes_left=([new]=$((512 << 20)) [old]=$((512 << 20)))
while IFS= read -r -d '' record; do
    path=${record#* * * * * }
    size_and_rest=${record#* * }
    size=${size_and_rest%% *}
    [[ $path == "$folder"/* && $path != */.git/* ]] || continue
    # The type `d` is a folder, which has no content of its own.
    if [[ $record == d* ]]; then size=0; fi
    ((size <= max_file_bytes && ${#path} <= ${#folder} + 1 + max_path_bytes)) || continue
    old_or_new=${old_or_new_by_path[$path]:-new}
    # Even an empty file takes about 2048 bytes in the archive.
    bytes_left[$old_or_new]=$((${bytes_left[$old_or_new]} - size - 2048))
    if ((${bytes_left[$old_or_new]} >= 0)); then printf '%s\0' "$path"; fi
done
