# shellcheck shell=bash
# usage: copy_with_fix.sh --reverse|--no-reverse FIX TEST_PATCH PATH...
# Copies each PATH of the checkout to a temporary folder, applies the two patches there, and prints that folder.
direction=$1 fix=$2 test_patch=$3
shift 3
copy=$(mktemp -d)
for path; do
    [[ ! -f $path ]] || cp --parents -- "$path" "$copy"
done
cd "$copy" || exit

apply() {
    [[ -s $1 ]] || return 0
    git apply --whitespace=nowarn "$@" || git apply --whitespace=nowarn --ignore-whitespace --recount -C0 "$@"
}

# A repository of its own keeps git from finding one in a folder above.
git init --quiet . 2> /dev/null
apply "$fix" "$direction"
apply "$test_patch"
echo "$copy"
