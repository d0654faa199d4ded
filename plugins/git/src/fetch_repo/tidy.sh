# shellcheck shell=bash
# Runs after each step that changes the checkout, and leaves `git status` empty: edits are committed, and new files are
# ignored. An agent's diff then shows only the agent's own work.
#
# checkout.rs sets these variables in front of this script:
#   checkout       the checkout's path
#   commit_date    the date of every commit that prebake makes
#   index_mtime    the modification time for .git/index, which is later than that of every stored file
#   min_new_mtime  a file with this modification time or a later one was written by the step
cd "${checkout:?}" || exit
export GIT_OPTIONAL_LOCKS=0
export GIT_AUTHOR_DATE=${commit_date:?} GIT_COMMITTER_DATE=$commit_date

# Tidies the repository in the working directory.
tidy() {
    local status_line has_edits=
    while IFS= read -r -d '' status_line; do
        if [[ $status_line == '?? '* ]]; then
            mkdir -p .git/info
            # The file is untracked. Its path is escaped, so that git does not read it as a pattern.
            printf '/%s\n' "${status_line:3}" | sed 's/[][*?\\ ]/\\&/g' >> .git/info/exclude
        else
            has_edits=1
        fi
    done < <(git status --porcelain -z --no-renames --ignore-submodules=dirty)
    if [[ $has_edits ]]; then
        git -c core.logAllRefUpdates=false commit --quiet --all --allow-empty --no-verify -m 'Set up the environment'
    fi
    # The store would give a new index the same time as all files, and git would then read every file again.
    if [[ $(stat -c %Y .git/index) -ge ${min_new_mtime:?} ]]; then
        touch -d "@${index_mtime:?}" .git/index
    fi
}

if [[ -f .gitmodules ]]; then
    # The deepest submodule comes first, because a commit in a submodule is an edit of its parent.
    while IFS= read -r -d '' git_dir; do
        (cd "${git_dir%/.git}" && tidy)
    done < <(find . -mindepth 2 -depth -name .git -type d -execdir test -f '{}/index' ';' -print0)
fi
tidy
