# Finds what commands have changed, by lists of the files before and after. It needs GNU's find, sort and tar.
export LC_ALL=C

# trees|own
listing() {
    if [ "$1" = own ]; then set -- /tmp "${HOME:-/root}"; else eval "set -- $(cat "$pb_home/trees")"; fi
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

# FOLDER FILE_BYTES PATH_BYTES: the same for one tree. It leaves out larger files, longer paths and git's own folders.
changes_below() {
    listing trees > "$pb_job/after"
    paths < "$pb_job/after" > "$pb_job/present"
    paths < "$pb_home/before-trees" | comm -z -23 - "$pb_job/present" > "$pb_home/removed" || exit
    # A path that is cut short matches no changed path, and so it is left out.
    find "$1" -xdev -maxdepth 2048 -name .git -prune -o \( -type d -o -size "-$(($2 + 1))c" \) -print0 2> /dev/null |
        cut -z -b "-$((${#1} + $3 + 2))" | sort -z > "$pb_job/wanted"
    printf '%s\0' "$pb_home/removed" > "$pb_job/changed"
    comm -z -13 "$pb_home/before-trees" "$pb_job/after" | paths | comm -z -12 - "$pb_job/wanted" >> "$pb_job/changed"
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
