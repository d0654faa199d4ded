# shellcheck shell=bash
# usage: restore_or_remove.sh PATH...
# Restores each PATH from HEAD, whatever a patch did to it. A path that is not in HEAD is removed.
set -o pipefail
export GIT_LITERAL_PATHSPECS=1
rm -rf -- "$@"
git ls-tree -r -z --name-only HEAD -- "$@" | xargs -0 -r git checkout --quiet HEAD --
