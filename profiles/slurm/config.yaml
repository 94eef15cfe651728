# Slurm, through the official executor plugin: install the `slurm` extra. See docs/cluster.md.
executor: slurm
jobs: 100
local-cores: 2
latency-wait: 60
show-failed-logs: true
# Without Slurm's accounting database, add:  slurm-status-command: squeue
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
