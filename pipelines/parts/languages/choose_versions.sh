# shellcheck shell=bash
# Usage: choose_versions.sh LOCK_FILE...
#
# Gives a project that has none of these lock files the first of them, as the step's output `lock`.
#   GIVEN_LOCK           names a file with the lock that `prebake lock` wrote, which may be empty
#   SCRIPT               names the language's script, which writes the lock file
#   CUTOFF, COMMIT_TIME  the row's cut-off date, and the time that is used if the row has none
cp -a /opt/prebake/manifests/after "$TMPDIR/project"
cd "$TMPDIR/project" || exit
for lock_file; do
    [[ ! -f $lock_file ]] || exit 0
done

# A later release of a package could be one of the project itself, with the fix.
[[ $CUTOFF || -z $COMMIT_TIME ]] || CUTOFF=$(date -u -d "@$COMMIT_TIME" +%F)
[[ -z $CUTOFF || $CUTOFF == *T* ]] || CUTOFF+=T23:59:59Z
if [[ -s ${GIVEN_LOCK:?} ]]; then
    cp "$GIVEN_LOCK" "$1"
else
    bash -eo pipefail "${SCRIPT:?}"
fi
[[ ! -f $1 ]] || printf 'lock<<PREBAKE_END\n%s\nPREBAKE_END\n' "$(< "$1")" >> "$PREBAKE_OUTPUT"
