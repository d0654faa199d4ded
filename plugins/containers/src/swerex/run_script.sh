# shellcheck shell=sh
# Usage: run_script.sh SCRIPT
#
# Runs SCRIPT for one request to the SWE-ReX server. SCRIPT reads the file `input` in the working directory, and writes
# to the files `stdout` and `stderr` there. Once SCRIPT has ended, its exit code is written to `exit-code`.
#
# An HTTP connection that stays silent for long may be cut off, for example by a proxy. So after 10 seconds this shell
# kills itself, which ends the request. SCRIPT goes on, and the client polls for `exit-code`.
rm -f exit-code running
mkfifo running || exit
# The next line kills this shell unless the pipe `running` closes within 10 seconds. Descriptor 3 on the last line holds
# that pipe open until SCRIPT has ended.
{ timeout 10 sh -c 'read -r _; exit 0' < running || kill -9 $$; } > /dev/null 2>&1 &
sh -c '(cd /; exec sh -c "$1") < input > stdout 2> stderr 3>&-; echo $? > exit-code; rm -f input' sh "$1" 3> running > /dev/null 2>&1
