# Submits to Slurm as it stands; set SBATCH_ACCOUNT and SBATCH_PARTITION in your environment.
# docs/clusters.md has the lines for PBS and SGE.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  mkdir -p .snakemake/cluster_logs &&
  sbatch --parsable --job-name=cutdg-{rule} --output=.snakemake/cluster_logs/%j.log
  --nodes=1 --ntasks={threads}
  --mem={resources.mem_mb} --time={resources.runtime}
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: scancel
jobs: 50
local-cores: 2
retries: 2 # memory and time grow with each attempt
latency-wait: 60
keep-going: true
