# shellcheck shell=sh
# Starts a shell in an image that may lack bash. The optional argument is the prompt. It is passed as an argument
# because a non-interactive bash, which sh may be, drops PS1 from its environment.
[ -z "$1" ] || export PS1="$1"
command -v bash > /dev/null && exec bash --norc --noprofile
exec sh
