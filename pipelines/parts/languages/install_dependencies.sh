# shellcheck shell=bash
# Usage: install_dependencies.sh [LOCK_FILE]
#
# Runs a language's script in /testbed, which has only the project's manifests. What the script adds there is later laid
# beneath the checkout of each row that has these manifests.
#   LOCK    names a file with the text for LOCK_FILE. It is empty if the project has a lock file of its own.
#   SCRIPT  names the language's script
export MANIFESTS=/opt/prebake/manifests
cd /testbed || exit
[[ ! -d $MANIFESTS/after ]] || cp -a "$MANIFESTS/after/." .
[[ ! -s ${LOCK:?} ]] || cp "$LOCK" "$1"
bash -eo pipefail "${SCRIPT:?}"

# These copies have the row's fix applied, so they must not stay.
[[ -d $MANIFESTS/after ]] || exit 0
find "$MANIFESTS/after" ! -type d -printf '%P\0' | xargs -0 -r rm -f --
find "$MANIFESTS/after" -mindepth 1 -depth -type d -printf '%P\0' | xargs -0 -r rmdir --ignore-fail-on-non-empty --
