# Puts each of the paths in "$@" back as it is in HEAD, whatever a patch did to it.
set -o pipefail
export GIT_LITERAL_PATHSPECS=1
rm -rf -- "$@"
git ls-tree -r -z --name-only HEAD -- "$@" | xargs -0 -r git checkout --quiet HEAD --
