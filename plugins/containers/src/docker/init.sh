# shellcheck shell=sh
# Usage: init.sh LIFETIME_SECONDS BACKGROUND_SCRIPT
#
# The first process (PID 1) of a sandbox's container. It starts BACKGROUND_SCRIPT, reaps orphans, and ends the container
# once its lifetime is over. On SIGUSR1 it kills all other processes, and starts BACKGROUND_SCRIPT again.
# This script's variables start with pb_ (for prebake), so that they cannot overwrite the image's environment variables.
pb_background=$2

pb_start() { (eval "$pb_background") & }

# Kills all other processes, and starts the background script again. The killing uses only shell builtins, so it works
# even if the container cannot start another process.
pb_restart() {
    pb_kill_attempts=0
    while kill -9 -1 2> /dev/null && [ $((pb_kill_attempts += 1)) -lt 100000 ]; do wait; done
    pb_start
}

trap exit TERM
trap pb_restart USR1
pb_deadline=$(($(date +%s) + $1))
pb_start
# A signal interrupts `wait` but not a command in the foreground, so `sleep` runs in the background.
while pb_seconds_left=$((pb_deadline - $(date +%s))); [ "$pb_seconds_left" -gt 0 ]; do
    sleep "$pb_seconds_left" & wait $!
done
