# Submits to Slurm as it stands; set SBATCH_ACCOUNT and SBATCH_PARTITION in your environment.
# docs/clusters.md has the lines for PBS and SGE.
executor: cluster-generic
# The tasks of an MPI job may go to any nodes, so each asks for its own memory.
cluster-generic-submit-cmd: >-
  mkdir -p .snakemake/cluster_logs &&
  if echo {rule} | grep -q distributed;
  then shape="--ntasks={threads} --mem-per-cpu=$(({resources.mem_mb} / {threads} + 260))";
  else shape="--ntasks=1 --cpus-per-task={threads} --mem={resources.mem_mb}"; fi &&
  sbatch --parsable --job-name=cutdg-{rule} --output=.snakemake/cluster_logs/%j.log
  $shape --time={resources.runtime}
# squeue forgets a job minutes after its end; sacct remembers, where accounting is set up.
# The command is inline, since Snakemake would not quote the path of a script.
cluster-generic-status-cmd: |-
  sh -c 'exec 2>/dev/null
  case $(squeue --noheader --states=all --jobs="${1%%;*}" --format=%T | grep . ||
         sacct --noheader --allocations --parsable2 --jobs="${1%%;*}" --format=State) in
    COMPLETED) echo success ;;
    *FAIL* | CANCELLED* | DEADLINE | OUT_OF_MEMORY | PREEMPTED | TIMEOUT) echo failed ;;
    "") if scontrol ping >/dev/null; then echo failed; else echo running; fi ;;
    *) echo running ;;
  esac' status
cluster-generic-cancel-cmd: scancel
jobs: 50
local-cores: 2
retries: 2 # memory and time grow with each attempt
latency-wait: 60
keep-going: true
