#!/bin/bash
# A stand-in for sbatch, squeue, scancel and sinfo, which answers as their manuals say. It is for cases that the real
# Slurm of python/tests/test_clusters.py cannot show, and for tests that need no cluster. It is called through links
# with those names, and keeps its state beside them: each call in `calls`, and each queued task as `queue/ID`, which
# holds `STATE|PRIORITY|REASON`.
#
# These variables describe the cluster:
#   MAX_SUBMIT_JOBS    the most tasks that an array may have
#   MAX_MEM_PER_NODE   if set, a job that asks for all of a machine's memory is refused, as with EnforcePartLimits
#   STUCK              `STATE|PRIORITY|REASON` for task 1 of each array up to number STUCK_ARRAYS; that task never runs
#   BEFORE_TASKS       shell code that runs when an array has been accepted
home=$(dirname "$0")
program=$(basename "$0")
echo "$program $*" >> "$home/calls"
mkdir -p "$home/queue"

declare -A option
operands=()
for word; do
    case $word in
        --*=*) name=${word%%=*} && option[${name#--}]=${word#*=} ;;
        --*) option[${word#--}]=yes ;;
        *) operands+=("$word") ;;
    esac
done

refuse() {
    echo "$program: error: $1" >&2
    exit 1
}

# Only sbatch reads SBATCH_CLUSTERS. The other commands know the jobs of the cluster that they are told to ask.
require_job_cluster() {
    [[ ${option[clusters]} == "$SBATCH_CLUSTERS" ]] || refuse "Invalid job id specified"
}

# Usage: run_task ARRAY TASK
run_task() {
    local variables=(env) name exported=${option[export]:-${SBATCH_EXPORT:-ALL}}
    if [[ $exported != ALL* ]]; then
        variables=(env -i "PATH=$PATH" "HOME=$home")
        for name in ${exported//,/ }; do variables+=("$name=${!name}"); done
    fi
    "${variables[@]}" "SLURM_ARRAY_TASK_ID=$2" sh "${operands[0]}"
    rm -f "$home/queue/$1_$2"
}

sbatch() {
    local array task count=${option[array]#1-}
    [[ -z $MAX_MEM_PER_NODE || ${option[mem]} != 0 ]] || refuse "Memory specification can not be satisfied"
    ((count <= ${MAX_SUBMIT_JOBS:-1000})) ||
        refuse "Batch job submission failed: Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
    echo >> "$home/arrays"
    array=$(wc -l < "$home/arrays")
    eval "$BEFORE_TASKS"
    # In a process group of its own, a task outlives this command.
    set -m
    for ((task = 1; task <= count; task++)); do
        if ((task == 1 && array <= ${STUCK_ARRAYS:-0})); then
            echo "$STUCK" > "$home/queue/${array}_$task"
        else
            echo "RUNNING|100|None" > "$home/queue/${array}_$task"
            run_task "$array" "$task" &> /dev/null &
        fi
    done
    echo "$array${SBATCH_CLUSTERS:+;$SBATCH_CLUSTERS}"
}

squeue() {
    local file state
    require_job_cluster
    [[ ${SQUEUE_PARTITION:-all} == all ]] || return 0
    for file in "$home/queue/${option[jobs]}"_*; do
        state=$(cat "$file" 2> /dev/null) && echo "${file##*/}|$state"
    done
    return 0
}

scancel() {
    local id
    require_job_cluster
    [[ ${SCANCEL_PARTITION:-all} == all ]] || return 0
    for id in "${operands[@]}"; do rm -f "$home/queue/$id" "$home/queue/$id"_*; done
}

sinfo() {
    echo "all* node1"
    [[ -z ${option[clusters]} ]] || echo "all* node2"
}

"$program"
