# Puts those of the paths in "$@" that HEAD has back as they are there.
set -o pipefail
export GIT_LITERAL_PATHSPECS=1
git diff -z --name-only --no-renames --diff-filter=DMT HEAD -- "$@" | xargs -0 -r git checkout --quiet HEAD --
