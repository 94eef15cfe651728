# The steps after the solves, always local. Each calls one function. Its specification holds the study and the
# digests of its runs and of the function's source, so a change in any of those gives the step another input.


rule collect:
    localrule: True
    input:
        specification=invocation.step("nfsolve.sweep.workflow.steps:collect"),
        solved=SOLVED / "{study}",
    output:
        errors=RESULTS / "{study}" / "errors.nc",
        in_time=RESULTS / "{study}" / "errors_in_time.nc",
        notes=NOTES / "{study}.json",
    log:
        LOGS / "{study}.collect.log",
    shell:
        STEP


rule fit:
    localrule: True
    input:
        specification=invocation.step("nfsolve.sweep.workflow.steps:fit"),
        errors=rules.collect.output.errors,
    output:
        rates=report(RESULTS / "{study}" / "rates.csv", category="{study}"),
        part_rates=report(RESULTS / "{study}" / "part_rates.csv", category="{study}"),
        balance=report(RESULTS / "{study}" / "balance.csv", category="{study}"),
    log:
        LOGS / "{study}.fit.log",
    shell:
        STEP


# Only for a study whose problems have observables. It reads the store too, for the auxiliary runs.
rule extrapolate:
    localrule: True
    input:
        specification=invocation.step("nfsolve.sweep.workflow.steps:extrapolate"),
        errors=rules.collect.output.errors,
    output:
        table=report(RESULTS / "{study}" / "observables.csv", category="{study}"),
        in_time=RESULTS / "{study}" / "observables_in_time.nc",
    log:
        LOGS / "{study}.extrapolate.log",
    shell:
        STEP


# Only for a study that measures the errors of observables under noise.
rule fit_weak:
    localrule: True
    input:
        specification=invocation.step("nfsolve.sweep.workflow.steps:fit_weak"),
        errors=rules.collect.output.errors,
    output:
        table=report(RESULTS / "{study}" / "weak_rates.csv", category="{study}"),
    log:
        LOGS / "{study}.fit_weak.log",
    shell:
        STEP


# Only for a study with `save: true`.
rule save:
    localrule: True
    input:
        specification=invocation.step("nfsolve.sweep.workflow.steps:save"),
        errors=rules.collect.output.errors,
    output:
        fields=directory(RESULTS / "{study}" / "fields"),
    log:
        LOGS / "{study}.save.log",
    shell:
        STEP


rule draw:
    localrule: True
    input:
        specification=invocation.step("nfsolve.report.steps:draw"),
        errors=rules.collect.output.errors,
        in_time=rules.collect.output.in_time,
        tables=rules.fit.output,
        observables=lambda wildcards: expand(rules.extrapolate.output, study={wildcards.study} & {*invocation.observing}),
    output:
        figures=report(directory(RESULTS / "{study}" / "figures"), patterns=["{figure}.png"], category="{study}"),
        markdown=RESULTS / "{study}" / "rates.md",
        latex=RESULTS / "{study}" / "rates.tex",
    log:
        LOGS / "{study}.draw.log",
    shell:
        STEP


rule report:
    localrule: True
    input:
        specification=invocation.step("nfsolve.report.steps:report"),
        studies=expand([rules.collect.output.errors, *rules.fit.output, *rules.draw.output], study=invocation.studies),
        observables=expand(rules.extrapolate.output, study=invocation.observing),
        weak=expand(rules.fit_weak.output, study=invocation.sampling),
    output:
        page=report(RESULTS / "report.html", category="All studies"),
        png=report(RESULTS / "convergence.png", category="All studies"),
        pdf=RESULTS / "convergence.pdf",
    log:
        LOGS / "report.log",
    shell:
        STEP


# Fails on a failed run, or on a series that converges worse than theory says.
rule verify:
    localrule: True
    input:
        specification=invocation.step("nfsolve.sweep.workflow.summary:verify"),
        studies=expand([*rules.collect.output, *rules.fit.output], study=invocation.studies),
        observables=expand(rules.extrapolate.output, study=invocation.observing),
        weak=expand(rules.fit_weak.output, study=invocation.sampling),
    log:
        LOGS / "verify.log",
    shell:
        STEP
