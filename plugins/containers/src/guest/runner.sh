# What each job in a guest starts with. It is plain POSIX sh, for any image. The caller has set pb_home, pb_job (the
# job's own folder) and pb_tag (a number that marks the job's processes).

# NAME OFFSET LENGTH: saves a part of the job's input.
put() {
    rm -f "$pb_home/inbox/$1"
    tail -c "+$2" "$pb_job/input" | head -c "$3" > "$pb_home/inbox/$1" || exit
}

need() {
    for pb_tool; do
        command -v "$pb_tool" > /dev/null || { echo "error: the image has no \`$pb_tool\`" >&2; exit 1; }
    done
}

# Kills all that the command started. A process can leave its group and clear its variables, but it keeps the limit on
# file locks, which Linux does not enforce.
reap() {
    read -r pb_pid < "$pb_job/pid" && kill -s KILL -- "-$pb_pid" "$pb_pid"
    pb_round=0 pb_found=1
    while [ "$pb_found" ] && [ $((pb_round += 1)) -le 50 ]; do
        pb_found=
        for pb_file in $(grep -l "^Max file locks  *$pb_tag " /proc/[0-9]*/limits
            grep -la "PREBAKE_JOB=$pb_tag" /proc/[0-9]*/environ); do
            pb_pid=${pb_file#/proc/}
            [ -e "${pb_file%/*}/exe" ] && kill -s KILL "${pb_pid%/*}" && pb_found=1
        done
    done
}

# SECONDS ARGV: runs it with errors going to descriptor 3, and sets pb_code. It runs in the foreground, since a job in
# the background would ignore SIGINT.
timed() {
    mkfifo "$pb_job/ended" || exit
    { timeout "$1" sh -c 'read -r _; exit 0' < "$pb_job/ended" || { : > "$pb_job/late"; reap; }; } \
        > /dev/null 2>&1 3>&- 4<&- &
    pb_timer=$!
    shift
    exec 5> "$pb_job/ended"
    (
        read -r pb_pid _ < /proc/self/stat && echo "$pb_pid" > "$pb_job/pid"
        { ulimit -x "$pb_tag" || ulimit -w "$pb_tag"; } 2> /dev/null
        [ "$1" != setsid ] || command -v setsid > /dev/null || while [ "$1" != env ]; do shift; done
        exec "$@" 2>&3 3>&- 4<&- 5>&-
    )
    pb_code=$?
    exec 5>&-
    wait "$pb_timer"
}

# FOLDER SECONDS ARGV: runs it on the caller's streams, and exits as it does.
attached() {
    exec 3>&2 2> /dev/null
    cd "$1" && shift && timed "$@"
    exit "${pb_code:-126}"
}

# FOLDER MOST END SECONDS ARGV: prints a line on how it ended, then at most MOST bytes of its output. What follows END
# there was written after it ended. The readers of the pipe stay as long as a background process holds it.
captured() {
    cd "$1" 2> /dev/null || { echo nowhere; return; }
    pb_blocks=$(($2 / 512)) pb_half=$(($2 / 2 - 100)) pb_end=$3
    shift 3
    mkfifo "$pb_job/pipe" "$pb_job/drained" || exit
    # Apptainer ends this job's process group with it.
    $(command -v setsid) sh -c '
        (ulimit -f "$2"; trap "" XFSZ; exec tee "$1/first") < "$1/pipe" | tail -c "$3" > "$1/last"
        :' sh "$pb_job" "$pb_blocks" "$pb_half" > "$pb_job/drained" 2> /dev/null &
    exec 4< "$pb_job/drained" 3> "$pb_job/pipe"
    timed "$@" < /dev/null >&3 2> /dev/null
    (printf %s "$pb_end" >&3)
    exec 3>&-
    pb_round=0
    until timeout 0.02 cat <&4 || grep -qaF "$pb_end" "$pb_job/first" || [ $((pb_round += 1)) -gt 200 ]; do :; done
    if [ -e "$pb_job/late" ]; then echo late; else echo "$pb_code"; fi
    if [ "$(wc -c < "$pb_job/first")" -lt $((pb_blocks * 512)) ]; then
        cat "$pb_job/first"
    else
        head -c "$pb_half" "$pb_job/first"
        printf '\n[the middle of the output dropped]\n'
        cat "$pb_job/last"
    fi
}
