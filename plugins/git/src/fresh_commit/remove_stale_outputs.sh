# shellcheck shell=bash
# Removes the build outputs whose sources have staged changes, and prints each as `changed PATH`. Only untracked files
# are removed. They hold the earlier code, which an agent must not be able to read.
set -o pipefail
mapfile -d '' changed < <(git diff --cached --name-only --no-renames --diff-filter=DM -z)
((${#changed[@]})) || exit 0
# Three kinds of untracked path are never removed here: bytecode (apply_changes.sh handles it), nested repositories (git
# lists them as folders), and downloaded packages.
git ls-files --others -z | { grep -zvE '\.pyc$|/$|(^|/)(node_modules|site-packages|\.eggs)/' || true; } |
    sort -z > "$TMPDIR/untracked"
[[ -s $TMPDIR/untracked ]] || exit 0

# Prints the outputs that are named after a changed source, such as foo.c for foo.pyx.
outputs_named_after_sources() {
    local path name extensions output
    for path in "${changed[@]}"; do
        name=/${path##*/}
        case $path in
            # Mypyc and Cython compile Python modules. For pkg/foo.py, pkg/foo.so is removed, but an unrelated C
            # extension such as other/foo.so stays.
            */*.py) extensions='c|cpp|o|so' name=/$(basename -- "${path%/*}")$name ;;
            *.py | *.pyx | *.pyx.in | *.pyx.tp | *.y | *.l) extensions='c|cpp|o|so' ;;
            *.ts | *.[tj]sx | *.coffee) extensions='[cm]?js|map' ;;
            *) continue ;;
        esac
        # This turns /foo.pyx.in into /foo. (with the dot).
        name=${name%.in} name=${name%.tp} name=${name%.*}.
        while IFS= read -r -d '' output; do
            [[ /$output != *"$name"* || ! $output =~ \.($extensions)$ ]] || printf '%s\0' "$output"
        done < <(grep -zF -- "${name#/}" "$TMPDIR/untracked")
    done
}

# Prints all untracked binaries if any source in a compiled language changed. It is unknown which sources each binary
# was built from, so any of them may be stale.
possibly_stale_binaries() {
    local compiled_source='\.(c|cc|cpp|cxx|h|hh|hpp|pyx|pxd|pxi|f|f90|rs|go|java|kt|scala|s|cu|zig)(\.in|\.tp)?$' path magic
    grep -qziE "$compiled_source" < <(printf '%s\0' "${changed[@]}") || return 0
    while IFS= read -r -d '' path; do
        [[ -f $path ]] || continue
        LC_ALL=C IFS= read -r -d '' -n 7 magic < "$path" || true
        [[ $magic != $'\x7fELF'* && $magic != '!<arch>' && ! $path =~ \.(class|jar|wasm|rmeta|gch)$ ]] ||
            printf '%s\0' "$path"
    done < "$TMPDIR/untracked"
}

# Prints the targets that make would rebuild. The changed files were just written, so make sees them as the newest.
outdated_make_targets() {
    [[ -f Makefile || -f makefile || -f GNUmakefile ]] || return 0
    grep -qzv '\.py$' < <(printf '%s\0' "${changed[@]}") || return 0
    { LC_ALL=C make --dry-run --keep-going --debug=b 2> /dev/null || true; } |
        sed -n "s/^ *Must remake target [\`']\(.*\)'\.\$/\1/p" | tr '\n' '\0'
}

{ outputs_named_after_sources; possibly_stale_binaries; outdated_make_targets; } |
    sort -zu | comm -z12 - "$TMPDIR/untracked" > "$TMPDIR/stale"
xargs -0 -r rm -f -- < "$TMPDIR/stale"
sed -z 's/^/changed /' "$TMPDIR/stale" | tr '\0' '\n'
