# Fill in your account and partition here, or pass
#   --default-resources slurm_account=ACCOUNT slurm_partition=PARTITION
# Left out, they are the cluster's defaults.
# default-resources:
#   slurm_account: ACCOUNT
#   slurm_partition: PARTITION
executor: slurm
slurm-jobname-prefix: cutdg # by which the run after a kill finds the jobs to cancel
jobs: 50
local-cores: 2
retries: 2 # memory and time grow with each attempt
latency-wait: 60
keep-going: true
