# shellcheck shell=sh
# Functions for running a command inside a sandbox's container, with a timeout and with limited output.
#
# prebake puts this file in front of each script ("job") that it runs there. This file must stay POSIX sh, to work in
# any image. Variables start with pb_ so that they cannot overwrite the image's environment variables. The caller sets
# these three:
#   pb_state_dir  the folder of prebake's own files
#   pb_job_dir    the job's temporary folder, in which the file `input` holds the job's standard input
#   pb_job_id     a random number that marks the job's processes
: "${pb_state_dir:?}" "${pb_job_dir:?}" "${pb_job_id:?}"

# save_to_inbox NAME FIRST_BYTE LENGTH
# Saves a range of the job's input as a file in the folder `inbox`, where commands can read it. Bytes are counted from
# 1.
save_to_inbox() {
    rm -f "$pb_state_dir/inbox/$1"
    tail -c "+$2" "$pb_job_dir/input" | head -c "$3" > "$pb_state_dir/inbox/$1" || exit
}

# require_tools PROGRAM...
require_tools() {
    for pb_tool; do
        command -v "$pb_tool" > /dev/null || { echo "error: the image has no \`$pb_tool\`" >&2; exit 1; }
    done
}

# Kills the job's command and all that it started. The processes are recognized by any of these:
# - their process group;
# - the environment variable PREBAKE_JOB;
# - the resource limit "Max file locks", which run_with_timeout sets to the job's id. This finds a process that has left
#   its group and cleared its environment. Children inherit the limit, and Linux does not enforce it.
kill_job_processes() {
    read -r pb_pid < "$pb_job_dir/pid" && kill -s KILL -- "-$pb_pid" "$pb_pid"
    # A process may fork while the list is read, so the search repeats until it finds nothing.
    pb_round=0 pb_killed_any=1
    while [ "$pb_killed_any" ] && [ $((pb_round += 1)) -le 50 ]; do
        pb_killed_any=
        for pb_proc_file in $(grep -l "^Max file locks  *$pb_job_id " /proc/[0-9]*/limits
            grep -la "PREBAKE_JOB=$pb_job_id" /proc/[0-9]*/environ); do
            pb_proc_dir=${pb_proc_file%/*}
            # A zombie has no `exe`, and is dead already.
            [ -e "$pb_proc_dir/exe" ] && kill -s KILL "${pb_proc_dir#/proc/}" && pb_killed_any=1
        done
    done
}

# run_with_timeout SECONDS [setsid [-c]] env ARGUMENT...
# Runs the command `env ARGUMENT...` with descriptor 3 as its standard error, and sets pb_exit_code. After a timeout,
# the file `timed-out` exists in the job's folder.
run_with_timeout() {
    # The timer waits for the pipe `running` to close. Descriptor 5 holds that pipe open until the command has ended.
    mkfifo "$pb_job_dir/running" || exit
    {
        timeout "$1" sh -c 'read -r _; exit 0' < "$pb_job_dir/running" || { : > "$pb_job_dir/timed-out"; kill_job_processes; }
    } > /dev/null 2>&1 3>&- 4<&- &
    pb_timer_pid=$!
    shift
    exec 5> "$pb_job_dir/running"
    # The command runs in the foreground, since a background command would ignore SIGINT.
    (
        # In a subshell, $$ is still the parent's PID.
        read -r pb_pid _ < /proc/self/stat && echo "$pb_pid" > "$pb_job_dir/pid"
        # shellcheck disable=SC3045 # The limit on file locks is -x in bash and -w in dash, and is skipped elsewhere.
        { ulimit -x "$pb_job_id" || ulimit -w "$pb_job_id"; } 2> /dev/null
        # If the image lacks setsid, the command runs without it.
        if [ "$1" = setsid ] && ! command -v setsid > /dev/null; then
            while [ "$1" != env ]; do shift; done
        fi
        exec "$@" 2>&3 3>&- 4<&- 5>&-
    )
    pb_exit_code=$?
    exec 5>&-
    wait "$pb_timer_pid"
}

# run_attached CWD SECONDS COMMAND...
# Runs the command with the job's stdin, stdout and stderr, and exits with the command's exit code. The shell's own
# messages are dropped.
run_attached() {
    exec 3>&2 2> /dev/null
    cd "$1" && shift && run_with_timeout "$@"
    exit "${pb_exit_code:-126}"
}

# run_captured CWD MAX_OUTPUT_BYTES END_MARKER SECONDS COMMAND...
# Runs the command with no input. The first line printed is the exit code, `timed-out` or `missing-cwd`. The command's
# output follows.
# If the output exceeds MAX_OUTPUT_BYTES, only its start and its end are printed. Whatever follows END_MARKER in the
# output was written by background processes after the command had ended.
run_captured() {
    cd "$1" 2> /dev/null || { echo missing-cwd; return; }
    # `ulimit -f` counts blocks of 512 bytes. The start and the end of a long output each get a little less than half of
    # MAX_OUTPUT_BYTES, which leaves room for the note between them.
    pb_max_blocks=$(($2 / 512)) pb_half_bytes=$(($2 / 2 - 100)) pb_end_marker=$3
    shift 3
    mkfifo "$pb_job_dir/output" "$pb_job_dir/collecting" || exit
    # The next command is the "collector". It reads the pipe `output` until all writers, including background processes,
    # have closed that pipe. It saves the start of the output in the file `first`, and the end in the file `last`.
    # The collector needs setsid, since Apptainer kills the job's process group when the job ends.
    # The pipe `collecting` carries no data: it closes when the collector's shell exits. The final `:` keeps that shell
    # alive until `tail` is done.
    # shellcheck disable=SC2016 # The inner shell expands these arguments.
    $(command -v setsid) sh -c '
        (ulimit -f "$2"; trap "" XFSZ; exec tee "$1/first") < "$1/output" | tail -c "$3" > "$1/last"
        :' sh "$pb_job_dir" "$pb_max_blocks" "$pb_half_bytes" > "$pb_job_dir/collecting" 2> /dev/null &
    exec 4< "$pb_job_dir/collecting" 3> "$pb_job_dir/output"
    run_with_timeout "$@" < /dev/null >&3 2> /dev/null
    # If the command has killed the collector, this write raises SIGPIPE, which then kills only the subshell.
    (printf %s "$pb_end_marker" >&3)
    exec 3>&-
    # This waits up to about 4 seconds for the collector to exit, or to have saved the marker.
    pb_round=0
    until timeout 0.02 cat <&4 || grep -qaF "$pb_end_marker" "$pb_job_dir/first" || [ $((pb_round += 1)) -gt 200 ]; do :; done
    if [ -e "$pb_job_dir/timed-out" ]; then echo timed-out; else echo "$pb_exit_code"; fi
    if [ "$(wc -c < "$pb_job_dir/first")" -lt $((pb_max_blocks * 512)) ]; then
        cat "$pb_job_dir/first"
    else
        head -c "$pb_half_bytes" "$pb_job_dir/first"
        printf '\n[the middle of the output dropped]\n'
        cat "$pb_job_dir/last"
    fi
}
