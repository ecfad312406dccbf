#!/usr/bin/env bash
# Print "running", "success" or "failed" for a Slurm job.
job=${1%%;*} # sbatch --parsable may append the cluster's name

# squeue forgets a job minutes after its end; sacct remembers, where accounting is set up.
state=$(squeue --noheader --states=all --jobs="$job" --format=%T 2>/dev/null)
[[ $state ]] || state=$(sacct --noheader --allocations --parsable2 --jobs="$job" --format=State 2>/dev/null)

case $state in
    COMPLETED) echo success ;;
    BOOT_FAIL | CANCELLED* | DEADLINE | FAILED | NODE_FAIL | OUT_OF_MEMORY | PREEMPTED | TIMEOUT) echo failed ;;
    "") if scontrol ping >/dev/null 2>&1; then echo failed; else echo running; fi ;;
    *) echo running ;;
esac
