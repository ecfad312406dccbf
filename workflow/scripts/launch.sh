#!/usr/bin/env bash
# Start single-threaded MPI ranks. Usage: launch.sh LAUNCHER RANKS COMMAND...
set -euo pipefail
launcher=$1 ranks=$2

# A job step that this runs in has a process manager of its own, which the ranks must not find.
unset "${!PMI_@}" "${!PMIX_RANK@}" "${!PMIX_NAMESPACE@}" "${!PMIX_SERVER_@}"

# Snakemake's Slurm plugin keeps the job's number and drops its nodes, which mpiexec needs.
if [[ $launcher != srun && ${SLURM_JOB_ID-} && ! ${SLURM_NODELIST-} ]]; then
    nodes=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%N)
    tasks=$(srun --mpi=none --ntasks="$ranks" printenv SLURM_NODEID | sort -n | uniq -c | awk '{print $1}' | paste -sd,)
    export SLURM_NODELIST=$nodes SLURM_TASKS_PER_NODE=$tasks
fi
# A workflow that runs as one task has its cores for ranks, but mpiexec counts one slot for a task.
if [[ $launcher != srun && ${SLURM_TASKS_PER_NODE-} == 1 ]]; then
    export SLURM_TASKS_PER_NODE=${SLURM_CPUS_ON_NODE:-1}
fi
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 exec "$launcher" -n "$ranks" "${@:3}"
