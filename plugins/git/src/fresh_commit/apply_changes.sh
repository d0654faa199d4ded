# shellcheck shell=bash
# Usage: apply_changes.sh PATCH_FILE [PATH_TO_HIDE...]
#
# Applies a patch to the checkout and removes the paths to hide. Prints `changed PATH` for each path that the patch
# changes. Exits with 65 if the patch does not apply.
set -o pipefail
export GIT_LITERAL_PATHSPECS=1
patch_file=$1
shift

if [[ -s $patch_file ]]; then
    # SWE-smith accepts a bug that only `patch --fuzz=5` applies. With -C0, git too lets the lines around a change
    # differ. With --recount, it accepts a hunk that has lost its last blank lines.
    git apply --index --whitespace=nowarn "$patch_file" ||
        git apply --index --whitespace=nowarn -C0 --recount "$patch_file" || exit 65
fi
git diff --cached --name-only --no-renames -z | sed -z 's/^/changed /' | tr '\0' '\n'
if (($# > 0)); then
    git ls-files -z -- "$@" | xargs -0 -r git rm --quiet --force --
fi

# Installing the project may have made untracked copies of a changed file, for example in build/, and bytecode for it.
# Both still have the old content. Update each copy, or remove it if the original file was removed. Always remove the
# bytecode.
git ls-files --others -z > "$TMPDIR/untracked"
while IFS= read -r -d '' path; do
    name=${path##*/}
    # The list starts with the original file, so that the original's bytecode is removed too.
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
