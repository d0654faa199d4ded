# shellcheck shell=bash
# usage: restore_tracked.sh PATH...
# Restores each PATH from HEAD, if a patch deleted or changed it. A path that is not in HEAD is left alone.
set -o pipefail
export GIT_LITERAL_PATHSPECS=1
git diff -z --name-only --no-renames --diff-filter=DMT HEAD -- "$@" | xargs -0 -r git checkout --quiet HEAD --
