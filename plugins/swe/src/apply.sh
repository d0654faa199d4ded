# Applies the patch in the file $1, or with --reverse as $2, takes it back. If it fails, nothing has changed.
git apply --whitespace=nowarn $2 "$1" && exit
git apply --whitespace=nowarn --ignore-whitespace --recount $2 "$1" && exit
# With --force it never takes a hunk for one that was applied already, and so never undoes it.
loosely=(patch --force --fuzz=5 --strip=1 --no-backup-if-mismatch --input="$1" $2)
"${loosely[@]}" --dry-run > /dev/null 2>&1 && exec "${loosely[@]}"
exit 1
