# Removes the untracked files that a build made from the old content of the files that the index changes, and prints
# each as `changed PATH`. Stored files all have one time, so no build tool would see that they are out of date.
set -o pipefail
cd /testbed
mapfile -d '' changed < <(git diff --cached --name-only --no-renames --diff-filter=DM -z)
((${#changed[@]})) || exit 0
# Bytecode is left to change.sh. Nested repositories, which are listed as folders, and downloaded packages stay.
git ls-files --others -z | { grep -zvE '\.pyc$|/$|(^|/)(node_modules|site-packages|\.eggs)/' || true; } |
    sort -z > "$TMPDIR/untracked"
[[ -s $TMPDIR/untracked ]] || exit 0

# Outputs that are named after their source, such as the foo.c of foo.pyx.
named_after_sources() {
    local path name endings output
    for path in "${changed[@]}"; do
        name=/${path##*/}
        case $path in
            # Mypyc and Cython compile modules. The folder's name tells them from an extension that only shares a name.
            */*.py) endings='c|cpp|o|so' name=/$(basename -- "${path%/*}")$name ;;
            *.py | *.pyx | *.pyx.in | *.pyx.tp | *.y | *.l) endings='c|cpp|o|so' ;;
            *.ts | *.[tj]sx | *.coffee) endings='[cm]?js|map' ;;
            *) continue ;;
        esac
        name=${name%.in} name=${name%.tp} name=${name%.*}.
        while IFS= read -r -d '' output; do
            [[ /$output != *"$name"* || ! $output =~ \.($endings)$ ]] || printf '%s\0' "$output"
        done < <(grep -zF -- "${name#/}" "$TMPDIR/untracked")
    done
}

# Nothing says which sources a binary was linked from, so all go once a compiled source changes.
binaries() {
    local sources='\.(c|cc|cpp|cxx|h|hh|hpp|pyx|pxd|pxi|f|f90|rs|go|java|kt|scala|s|cu|zig)(\.in|\.tp)?$' path magic
    grep -qziE "$sources" < <(printf '%s\0' "${changed[@]}") || return 0
    while IFS= read -r -d '' path; do
        [[ -f $path ]] || continue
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

{ named_after_sources; binaries; targets_of_make; } | sort -zu | comm -z12 - "$TMPDIR/untracked" > "$TMPDIR/stale"
xargs -0 -r rm -f -- < "$TMPDIR/stale"
sed -z 's/^/changed /' "$TMPDIR/stale" | tr '\0' '\n'
