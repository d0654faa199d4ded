# Finds what commands have changed, by lists of the files before and after. It needs GNU's find, sort and tar.
export LC_ALL=C

# trees|own
listing() {
    if [ "$1" = own ]; then set -- /tmp "${HOME:-/root}"; else eval "set -- $(cat "$pb_home/trees")"; fi
    list "$@"
}

# FOLDER...: prints a record for each path: its type, mode, size, two times and name.
list() {
    # No path that is deeper than this can be opened.
    find "$@" -xdev -maxdepth 2048 \( -type f -o -type d -o -type l \) -printf '%y %m %s %T@ %C@ %p\0' 2> /dev/null | sort -z
}

remember() {
    find / -maxdepth 0 -printf '' && listing trees > "$pb_home/before-trees" && listing own > "$pb_home/before-own"
}

paths() { cut -z -d ' ' -f 6- | sort -z; }

# trees [own]: prints an archive of what is new or changed, and of the file `removed`, which lists what is gone.
changes() {
    printf '%s\0' "$pb_home/removed" > "$pb_job/changed"
    for pb_part; do
        listing "$pb_part" > "$pb_job/after"
        comm -z -13 "$pb_home/before-$pb_part" "$pb_job/after" | paths >> "$pb_job/changed"
        paths < "$pb_job/after" > "$pb_job/present"
        paths < "$pb_home/before-$pb_part" | comm -z -23 - "$pb_job/present"
    done > "$pb_home/removed" || exit
    pack_changed
}

# FOLDER CHOOSE FILE_BYTES PATH_BYTES: the same for one tree, with only the paths that the script CHOOSE lets through.
changes_below() {
    list "$1" > "$pb_job/after"
    if cp "$pb_home/before-trees" "$pb_job/before" 2> /dev/null; then
        paths < "$pb_job/before" > "$pb_job/known"
        paths < "$pb_job/after" | comm -z -23 "$pb_job/known" -
    else
        # A command has removed the first list, so the whole tree replaces the old one.
        : > "$pb_job/before" > "$pb_job/known"
        printf '%s\0' "$1"
    fi > "$pb_job/removed" || exit
    rm -rf "$pb_home/removed" && mv "$pb_job/removed" "$pb_home/removed" || exit
    comm -z -13 "$pb_job/before" "$pb_job/after" | sort -z -s -n -k 3,3 > "$pb_job/by-size" || exit
    printf '%s\0' "$pb_home/removed" > "$pb_job/changed"
    bash -c "$2" choose "$1" "$3" "$4" "$pb_job/known" < "$pb_job/by-size" >> "$pb_job/changed" || exit
    pack_changed
}

pack_changed() {
    # It exits with 1 when a file changes while it is read.
    tar -cz --format=pax --hard-dereference --ignore-failed-read --no-recursion --null -T "$pb_job/changed" -f - ||
        [ $? = 1 ] || exit
}

# ARCHIVE: makes the same changes here.
apply() {
    tar -xzOf "$1" --occurrence "${pb_home#/}/removed" | xargs -0 rm -rf -- &&
        tar -xzpf "$1" --no-same-owner -C / && rm "$1"
}
