# PBS, SGE, LSF or Slurm through their own commands: install the `cluster` extra. See docs/cluster.md.
# NFSOLVE_SUBMIT_OPTIONS adds options such as a queue. The commands are in workflow/bin.
executor: cluster-generic
jobs: 100
local-cores: 2
latency-wait: 60
show-failed-logs: true
cluster-generic-submit-cmd: nfsolve-scheduler submit {threads} {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: nfsolve-scheduler status
cluster-generic-cancel-cmd: nfsolve-cancel
