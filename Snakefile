# Convergence studies of neural field solvers. docs/config.md describes the config.
# The config is not loaded with `configfile:`, which would merge the default studies into a user's own.


include: "workflow/rules/common.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/analyse.smk"


rule all:
    default_target: True
    localrule: True
    input:
        rules.report.output,
        expand(rules.save.output, study=invocation.saving),
