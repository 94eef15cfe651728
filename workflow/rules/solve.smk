# These jobs may run on a cluster. Their runs go to the store, and are no outputs: Snakemake would delete those.


rule reference:
    input:
        specification=SPECIFICATIONS / "{name}.json",
    output:
        REFERENCES / "{name}",
    log:
        LOGS / "{name}.log",
    retries: RETRIES
    priority: 10**6
    resources:
        mem_mb=invocation.memory,
        runtime=lambda wildcards, attempt: invocation.request(wildcards.name).minutes(attempt),
        attempt=lambda wildcards, attempt: attempt,
    shell:
        SOLVE


rule solve:
    input:
        specification=SPECIFICATIONS / "{name}.json",
        references=invocation.references,
    output:
        BATCHES / "{name}",
    log:
        LOGS / "{name}.log",
    retries: RETRIES
    priority: lambda wildcards: invocation.request(wildcards.name).priority
    threads: lambda wildcards: invocation.request(wildcards.name).threads
    resources:
        mem_mb=invocation.memory,
        runtime=lambda wildcards, attempt: invocation.request(wildcards.name).minutes(attempt),
        attempt=lambda wildcards, attempt: attempt,
    shell:
        SOLVE


# A solved study does not match, since Snakemake would take its now empty list of batches for a change.
rule gather:
    localrule: True
    input:
        invocation.batches,
    output:
        touch(SOLVED / "{unsolved}"),
    wildcard_constraints:
        unsolved=any_of(invocation.unsolved),
