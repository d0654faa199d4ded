# Removes the untracked files that a build made from the old content of the files that the index changes, and prints
# each as `changed PATH`. Stored files all have one time, so no build tool would see that they are out of date.
set -o pipefail
cd /testbed
mapfile -d '' changed < <(git diff --cached --name-only --no-renames --diff-filter=DM -z)
((${#changed[@]})) || exit 0
# Bytecode is left to change.sh. A nested repository is listed as a folder, and stays.
git ls-files --others -z | { grep -zvE '\.pyc$|/$' || true; } | sort -z > "$TMPDIR/untracked"
[[ -s $TMPDIR/untracked ]] || exit 0

# Prints the untracked files that match, given grep's options.
containing() {
    LC_ALL=C xargs -0 -r grep -lsZ "$@" -- < "$TMPDIR/untracked" || true
}

# Outputs that are named after their source, such as foo.o, foo.cpython-311.so, or the foo.c of foo.pyx.
named_after_sources() {
    local path stem output
    for path in "${changed[@]}"; do
        stem=${path##*/}
        stem=${stem%.*}
        while IFS= read -r -d '' output; do
            case ${output##*/} in
                "$stem".*) [[ ! $output =~ \.(o|obj|so|a|c|cpp|class|[cm]?js|map)$ ]] || printf '%s\0' "$output" ;;
            esac
        done < <(grep -zF -- "$stem." "$TMPDIR/untracked")
    done
}

# Nothing says which sources a binary was linked from, so all go once a compiled source changes.
binaries() {
    local sources='\.(c|cc|cpp|cxx|h|hh|hpp|pyx|pxd|pxi|f|f90|rs|go|java|kt|scala|s|cu|zig)(\.in|\.tp)?$' path magic
    grep -qziE "$sources" < <(printf '%s\0' "${changed[@]}") || return 0
    while IFS= read -r -d '' path; do
        # The programs of downloaded packages were not built from this project.
        [[ -f $path && $path != *node_modules/* ]] || continue
        LC_ALL=C IFS= read -r -d '' -n 7 magic < "$path" || true
        [[ $magic != $'\x7fELF'* && $magic != '!<arch>' && ! $path =~ \.(class|jar|wasm|rmeta|gch)$ ]] ||
            printf '%s\0' "$path"
    done < "$TMPDIR/untracked"
}

# The changed files are the newest just now, so make knows what depends on them.
targets_of_make() {
    [[ -f Makefile || -f makefile || -f GNUmakefile ]] || return 0
    grep -qzv '\.py$' < <(printf '%s\0' "${changed[@]}") || return 0
    { LC_ALL=C make --dry-run --keep-going --debug=b 2> /dev/null || true; } |
        sed -n "s/^ *Must remake target [\`']\(.*\)'\.\$/\1/p" | tr '\n' '\0'
}

# Bundles and generated sources quote their input. A long line that no tracked file has any more identifies it.
quoting_removed_lines() {
    git diff --cached --no-renames --no-color --no-ext-diff --unified=0 --output-indicator-old='<' |
        sed -n 's/^<[[:space:]]*//p' | { grep -aE '.{24}' || true; } | sort -u > "$TMPDIR/removed"
    [[ -s $TMPDIR/removed ]] || return 0
    { git grep -IhoF -f "$TMPDIR/removed" || true; } | sort -u | comm -23 "$TMPDIR/removed" - > "$TMPDIR/gone"
    [[ ! -s $TMPDIR/gone ]] || containing -F -f "$TMPDIR/gone"
}

{ named_after_sources; binaries; targets_of_make; quoting_removed_lines; } | sort -zu |
    comm -z12 - "$TMPDIR/untracked" > "$TMPDIR/stale"
xargs -0 -r rm -f -- < "$TMPDIR/stale"
sed -z 's/^/changed /' "$TMPDIR/stale" | tr '\0' '\n'
