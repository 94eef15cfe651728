# Any scheduler with a submit command: install the `cluster` extra. See docs/cluster.md.
# The scheduler is found from the commands on PATH; NFSOLVE_SCHEDULER (slurm, pbs, sge, lsf) overrides that.
executor: cluster-generic
jobs: 100
local-cores: 2
latency-wait: 60
cluster-generic-submit-cmd: scheduler.sh submit {threads} {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: scheduler.sh
cluster-generic-cancel-cmd: scheduler.sh
