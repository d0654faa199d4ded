# shellcheck shell=sh
# These functions find the files that commands have changed in a sandbox's container. They compare file listings from
# before and after the commands. The functions run in the container, and need GNU's find, sort and tar.
#
# Two groups of folders are tracked: `trees` (the task's writable folders, such as its checkout) and `tmp_and_home`.
# Every list has a NUL after each item. The caller sets these variables:
#   pb_state_dir  the folder of prebake's own files
#   pb_job_dir    a temporary folder for this script
: "${pb_state_dir:?}" "${pb_job_dir:?}"
export LC_ALL=C

# list_folders FOLDER...
# Prints a sorted listing of the folders. The listing has one "record" for each path, with the path's type, mode, size,
# modification time, change time and name.
list_folders() {
    # A path that is deeper than 2048 levels is too long to be opened.
    find "$@" -xdev -maxdepth 2048 \( -type f -o -type d -o -type l \) -printf '%y %m %s %T@ %C@ %p\0' 2> /dev/null | sort -z
}

# list_group trees|tmp_and_home
list_group() {
    if [ "$1" = trees ]; then eval "list_folders $(cat "$pb_state_dir/trees")"; else list_folders /tmp "${HOME:-/root}"; fi
}

# Turns the records on standard input into a sorted list of their paths.
paths_of_records() { cut -z -d ' ' -f 6- | sort -z; }

# record_baseline QUOTED_TREE_PATHS
# Saves the "baseline": the listings of both groups before any command has run. The argument holds the trees' paths,
# each quoted for the shell.
record_baseline() {
    # The first command checks that `find` is GNU find. list_folders cannot check that, since it discards errors.
    find / -maxdepth 0 -printf '' &&
        printf %s "$1" > "$pb_state_dir/trees" &&
        list_group trees > "$pb_state_dir/before-trees" &&
        list_group tmp_and_home > "$pb_state_dir/before-tmp_and_home"
}

# archive_changes GROUP...
# Prints an archive of the new and changed files. The archive also holds the file `removed`, which lists deleted paths.
archive_changes() {
    printf '%s\0' "$pb_state_dir/removed" > "$pb_job_dir/changed"
    for pb_group; do
        list_group "$pb_group" > "$pb_job_dir/after"
        comm -z -13 "$pb_state_dir/before-$pb_group" "$pb_job_dir/after" | paths_of_records >> "$pb_job_dir/changed"
        paths_of_records < "$pb_job_dir/after" > "$pb_job_dir/current-paths"
        paths_of_records < "$pb_state_dir/before-$pb_group" | comm -z -23 - "$pb_job_dir/current-paths"
    done > "$pb_state_dir/removed" || exit
    print_archive
}

# archive_tree_changes TREE_PATH SELECT_SCRIPT MAX_FILE_BYTES MAX_PATH_BYTES
# Prints an archive like that of archive_changes, but of only one tree. SELECT_SCRIPT is the text of select_changes.sh,
# which drops the paths that exceed the size limits.
archive_tree_changes() {
    list_folders "$1" > "$pb_job_dir/after"
    if cp "$pb_state_dir/before-trees" "$pb_job_dir/before" 2> /dev/null; then
        paths_of_records < "$pb_job_dir/before" > "$pb_job_dir/old-paths"
        paths_of_records < "$pb_job_dir/after" | comm -z -23 "$pb_job_dir/old-paths" -
    else
        # A command has deleted the baseline. So the whole tree counts as removed, and all that is in it as new.
        : > "$pb_job_dir/before"
        : > "$pb_job_dir/old-paths"
        printf '%s\0' "$1"
    fi > "$pb_job_dir/removed" || exit
    rm -rf "$pb_state_dir/removed" && mv "$pb_job_dir/removed" "$pb_state_dir/removed" || exit
    comm -z -13 "$pb_job_dir/before" "$pb_job_dir/after" | sort -z -s -n -k 3,3 > "$pb_job_dir/by-size" || exit
    printf '%s\0' "$pb_state_dir/removed" > "$pb_job_dir/changed"
    bash -c "$2" select_changes "$1" "$3" "$4" "$pb_job_dir/old-paths" < "$pb_job_dir/by-size" >> "$pb_job_dir/changed" || exit
    print_archive
}

# Prints a gzipped archive of the paths that the file `changed` lists.
print_archive() {
    # tar exits with 1 when a file changes while it is read, which is acceptable.
    tar -cz --format=pax --hard-dereference --ignore-failed-read --no-recursion --null -T "$pb_job_dir/changed" -f - ||
        [ $? = 1 ] || exit
}

# apply_changes ARCHIVE
# Repeats another container's changes in this container, and then deletes ARCHIVE. ARCHIVE comes from archive_changes.
apply_changes() {
    tar -xzOf "$1" --occurrence "${pb_state_dir#/}/removed" | xargs -0 rm -rf -- &&
        tar -xzpf "$1" --no-same-owner -C / && rm "$1"
}
