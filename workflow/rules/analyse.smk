# Cheap steps, always local. A ticket is rewritten whenever a step's outputs are not current.


rule collect:
    localrule: True
    input:
        solved=lambda wildcards: invocation.dag.solved(wildcards.study),
        ticket=lambda wildcards: Step("collect", wildcards.study).ticket,
    output:
        RESULTS / "{study}" / "errors.nc",
    log:
        WORK / "logs" / "{study}.collect.log",
    params:
        job=JOB,
        specification=lambda wildcards: invocation.dag.specification("collect", wildcards.study),
    shell:
        "{params.job:q} collect {params.specification} {log:q}"


rule fit:
    localrule: True
    input:
        errors=rules.collect.output,
        ticket=lambda wildcards: Step("fit", wildcards.study).ticket,
    output:
        rates=report(RESULTS / "{study}" / "rates.csv", category="{study}"),
        part_rates=report(RESULTS / "{study}" / "part_rates.csv", category="{study}"),
        balance=report(RESULTS / "{study}" / "balance.csv", category="{study}"),
    log:
        WORK / "logs" / "{study}.fit.log",
    params:
        job=JOB,
        specification=lambda wildcards: invocation.dag.specification("fit", wildcards.study),
    shell:
        "{params.job:q} fit {params.specification} {log:q}"


rule draw:
    localrule: True
    input:
        errors=rules.collect.output,
        tables=rules.fit.output,
        ticket=lambda wildcards: Step("draw", wildcards.study).ticket,
    output:
        figures=report(directory(RESULTS / "{study}" / "figures"), patterns=["{figure}.png"], category="{study}"),
        markdown=RESULTS / "{study}" / "rates.md",
        latex=RESULTS / "{study}" / "rates.tex",
    log:
        WORK / "logs" / "{study}.draw.log",
    params:
        job=JOB,
        specification=lambda wildcards: invocation.dag.specification("draw", wildcards.study),
    shell:
        "{params.job:q} draw {params.specification} {log:q}"


rule report:
    localrule: True
    input:
        studies=expand([*rules.collect.output, *rules.fit.output, *rules.draw.output], study=invocation.studies),
        ticket=Step("report").ticket,
    output:
        page=report(RESULTS / "report.html", category="All studies"),
        png=report(RESULTS / "convergence.png", category="All studies"),
        pdf=RESULTS / "convergence.pdf",
    log:
        WORK / "logs" / "report.log",
    params:
        job=JOB,
        specification=lambda wildcards: invocation.dag.specification("report"),
    shell:
        "{params.job:q} report {params.specification} {log:q}"


# Fails on a failed run, or on a series that converges worse than theory says.
rule verify:
    localrule: True
    input:
        expand([*rules.collect.output, *rules.fit.output], study=invocation.studies),
    log:
        WORK / "logs" / "verify.log",
    params:
        job=JOB,
        specification=lambda wildcards: invocation.dag.verification,
    shell:
        "{params.job:q} verify {params.specification} {log:q}"
