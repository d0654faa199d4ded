# shellcheck shell=bash
# Usage: archive_refs.sh ROW_ID
#
# Adds the two refs that SWE-MiniSandbox reads to a SWE-smith checkout, which has its bug and lacks its hidden tests:
#   origin/main  the checkout with the hidden tests. Each reward restores the listed test files from it.
#   ROW_ID       the checkout as it is. This branch is checked out to reset the repository.
#
# HIDDEN_TESTS names a JSON file with the text of each hidden file by its path. BUG names the row's patch.
git() {
    command git -c core.logAllRefUpdates=false "$@"
}

mkdir "$TMPDIR/hidden"
cd "$TMPDIR/hidden" || exit
python -IBS - "${HIDDEN_TESTS:?}" <<'PYTHON'
import json, pathlib, sys
for name, text in json.loads(pathlib.Path(sys.argv[1]).read_text("utf-8")).items():
    pathlib.Path(name).parent.mkdir(parents=True, exist_ok=True)
    pathlib.Path(name).write_bytes(text.encode("utf-8"))
PYTHON

# The hidden files come from the healthy commit. The bug may change one of them, such as a module with doctests, so
# they get the bug before git stores them. Their paths are escaped, because git reads them as patterns.
mapfile -d '' includes < <(find . -type f -printf '--include=%P\0' | sed -z 's/[][*?\\]/\\&/g')
if ((${#includes[@]} > 0)) && [[ -s ${BUG:?} ]]; then
    # shellcheck disable=SC1003 # This command of sed adds a missing line break at the end.
    sed '$a\' "$BUG" > "$TMPDIR/bug.diff"
    git apply --whitespace=nowarn "${includes[@]}" "$TMPDIR/bug.diff" ||
        git apply --whitespace=nowarn -C0 --recount "${includes[@]}" "$TMPDIR/bug.diff"
fi

export GIT_DIR=/testbed/.git GIT_WORK_TREE=$PWD GIT_INDEX_FILE=$TMPDIR/index
date=$(git log -1 --format=%cI)
export GIT_AUTHOR_DATE=$date GIT_COMMITTER_DATE=$date
git read-tree HEAD
git add --force --ignore-removal .
tree=$(git write-tree)
commit=$(git commit-tree -p HEAD -m 'Add the hidden tests' "$tree")
git update-ref refs/remotes/origin/main "$commit"
if git check-ref-format "refs/heads/$1"; then
    git update-ref "refs/heads/$1" HEAD
fi
