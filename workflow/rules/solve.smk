# These jobs may run on a cluster. Their outputs are empty marks: the runs themselves go to the store,
# where Snakemake cannot delete them.


rule reference:
    output:
        touch(WORK / "references" / "{name}"),
    log:
        WORK / "logs" / "reference-{name}.log",
    params:
        job=JOB,
    retries: RETRIES
    priority: 10**6
    resources:
        mem_mb=lambda wildcards, attempt: invocation.memory(job(wildcards.name).memory(attempt)),
        runtime=lambda wildcards, attempt: job(wildcards.name).runtime(attempt),
        attempt=lambda wildcards, attempt: attempt,
    shell:
        "{params.job:q} solve {wildcards.name} {log:q} {resources.attempt}"


rule solve:
    input:
        lambda wildcards: job(wildcards.name).waits,
    output:
        touch(WORK / "batches" / "{name}"),
    log:
        WORK / "logs" / "solve-{name}.log",
    params:
        job=JOB,
    retries: RETRIES
    priority: lambda wildcards: 1 + round(job(wildcards.name).cost.seconds)
    threads: lambda wildcards: job(wildcards.name).threads
    resources:
        mem_mb=lambda wildcards, attempt: invocation.memory(job(wildcards.name).memory(attempt)),
        runtime=lambda wildcards, attempt: job(wildcards.name).runtime(attempt),
        attempt=lambda wildcards, attempt: attempt,
    shell:
        "{params.job:q} solve {wildcards.name} {log:q} {resources.attempt}"


# Only studies with runs to solve match, so that a finished study's inputs never change.
rule gather:
    localrule: True
    input:
        lambda wildcards: invocation.dag.waits[wildcards.unsolved],
    output:
        touch(WORK / "studies" / "{unsolved}"),
    wildcard_constraints:
        unsolved=invocation.unsolved_pattern,
