# Leaves `git status` empty after a step: edits are committed, and new files are ignored.
cd /testbed
export GIT_OPTIONAL_LOCKS=0
export GIT_AUTHOR_DATE=2020-01-01T00:00:00Z GIT_COMMITTER_DATE=2020-01-01T00:00:00Z

tidy() {
    local entry edited=
    while IFS= read -r -d '' entry; do
        if [[ $entry == '?? '* ]]; then
            mkdir -p .git/info
            printf '/%s\n' "${entry:3}" | sed 's/[][*?\\ ]/\\&/g' >> .git/info/exclude
        else
            edited=1
        fi
    done < <(git status --porcelain -z --no-renames --ignore-submodules=dirty)
    if [[ $edited ]]; then
        git -c core.logAllRefUpdates=false commit --quiet --all --allow-empty --no-verify -m 'Set up the environment'
    fi
    # Git distrusts files that are not older than the index.
    [[ $(stat -c %Y .git/index) -lt 1577923200 ]] || touch -d @1577840400 .git/index
}

if [[ -f .gitmodules ]]; then
    # The deepest first, since a commit in a submodule is an edit of its parent.
    while IFS= read -r -d '' git_dir; do
        (cd "${git_dir%/.git}" && tidy)
    done < <(find . -mindepth 2 -depth -name .git -type d -execdir test -f '{}/index' ';' -print0)
fi
tidy
