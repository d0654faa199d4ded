# shellcheck shell=bash
# Chooses the changed paths that are worth copying out of a guest, so that no amount of files makes the copy fail.
# It reads the records of `list`, smallest first. New paths have a budget of their own, and cannot crowd out an edit.
tree=$1 max_file_bytes=$2 max_path_bytes=$3 known_paths=$4

declare -A is_known
while IFS= read -r -d '' path; do
    [[ $path != "$tree"/* ]] || is_known[$path]=1
done < "$known_paths"

# The bytes that are left for new paths, and for known ones.
budgets=($((512 << 20)) $((512 << 20)))
while IFS= read -r -d '' record; do
    path=${record#* * * * * } size=${record#* * }
    size=${size%% *}
    [[ $path == "$tree"/* && $path != */.git/* ]] || continue
    [[ $record != d* ]] || size=0
    ((size <= max_file_bytes && ${#path} <= ${#tree} + 1 + max_path_bytes)) || continue
    known=${is_known[$path]:-0}
    # An empty file takes room in the archive too.
    if (((budgets[known] -= size + 2048) >= 0)); then printf '%s\0' "$path"; fi
done
