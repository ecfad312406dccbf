# Submits to Slurm as it stands; set SBATCH_ACCOUNT and SBATCH_PARTITION in your environment.
# docs/clusters.md has the lines for PBS and SGE.
executor: cluster-generic
# The tasks of an MPI job may go to any nodes, so each asks for its own memory.
cluster-generic-submit-cmd: >-
  mkdir -p .snakemake/cluster_logs &&
  if [ {rule} = distributed ];
  then shape="--ntasks={threads} --mem-per-cpu=$(({resources.mem_mb} / {threads} + 260))";
  else shape="--ntasks=1 --cpus-per-task={threads} --mem={resources.mem_mb}"; fi &&
  sbatch --parsable --job-name=cutdg-{rule} --output=.snakemake/cluster_logs/%j.log
  $shape --time={resources.runtime}
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: scancel
jobs: 50
local-cores: 2
retries: 2 # memory and time grow with each attempt
latency-wait: 60
keep-going: true
