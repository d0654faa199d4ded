# shellcheck shell=sh
# Starts a shell in an image that may lack bash. The optional argument is the prompt. The caller cannot just set PS1,
# because the sh that runs this script may be bash, and a non-interactive bash drops PS1 from its environment.
[ -z "$1" ] || export PS1="$1"
command -v bash > /dev/null && exec bash --norc --noprofile
exec sh
