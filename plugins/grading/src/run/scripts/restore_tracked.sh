# shellcheck shell=bash
# usage: restore_tracked.sh PATH...
# Puts each path of the checkout back as it is in HEAD, if a patch deleted or changed it. A path that HEAD lacks is left
# alone.
set -o pipefail
export GIT_LITERAL_PATHSPECS=1
git diff -z --name-only --no-renames --diff-filter=DMT HEAD -- "$@" | xargs -0 -r git checkout --quiet HEAD --
