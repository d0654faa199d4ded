# shellcheck shell=sh
# Starts a shell in an image that may lack bash. The optional argument is the prompt. The prompt cannot be passed in
# PS1: sh may be bash, and a non-interactive bash drops PS1 from its environment.
[ -z "$1" ] || export PS1="$1"
command -v bash > /dev/null && exec bash --norc --noprofile
exec sh
