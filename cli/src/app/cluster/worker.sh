#!/bin/sh
# Starts one worker of a cluster job. The job's dataset rows are split into numbered parts, and each worker processes
# one part. prebake saves a copy of this script in the output folder, with a call to run_worker appended.

# Ray passes the part's number as an argument, and Slurm in a variable.
part_number=${1:-$SLURM_ARRAY_TASK_ID}

# Usage: run_worker PARTS_DIR WORKING_DIR PROGRAM SUBCOMMAND [ARGUMENT...]
run_worker() {
    part_file=$1/$part_number
    working_dir=$2
    program=$3
    subcommand=$4
    shift 4
    exec >> "$part_file.log" 2>&1 < /dev/null
    # The log starts with the name of the machine.
    uname -n
    cd "$working_dir" && exec "$program" "$subcommand" --part "$part_file" "$@"
}
