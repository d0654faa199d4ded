# Applies the patch in the file $1 and removes the other paths in "$@". Prints each path that the patch changed.
# What an install made from the old files goes with them: their bytecode, and copies such as those in build/.
set -o pipefail
export GIT_LITERAL_PATHSPECS=1
cd /testbed
[[ ! -s $1 ]] || git apply --index --whitespace=nowarn "$1"
git diff --cached --name-only --no-renames -z | sed -z 's/^/changed /' | tr '\0' '\n'
if (($# > 1)); then
    git ls-files -z -- "${@:2}" | xargs -0 -r git rm --quiet --force --
fi

git ls-files --others -z > "$TMPDIR/untracked"
while IFS= read -r -d '' path; do
    name=${path##*/}
    copies=("$path")
    while IFS= read -r -d '' copy; do
        if [[ $copy == */"$name" ]] && cmp -s <(git cat-file blob "HEAD:$path") "$copy"; then
            copies+=("$copy")
            rm -f -- "$copy"
            [[ ! -f $path ]] || cp -- "$path" "$copy"
        fi
    done < <(grep -zF -- "/$name" "$TMPDIR/untracked")
    for copy in "${copies[@]}"; do
        rm -f -- "$(dirname -- "$copy")/__pycache__/${name%.py}".*.pyc
    done
done < <(git diff --cached --name-only --no-renames --diff-filter=DMT -z)
