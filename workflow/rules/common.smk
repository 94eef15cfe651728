import sys
from pathlib import Path

WORKFLOW = Path(str(workflow.current_basedir)).parent
if (WORKFLOW.parent / "nfsolve").is_dir():  # a checkout runs its own source, as its jobs do
    sys.path.insert(0, str(WORKFLOW.parent))

from nfsolve.sweep.batches import RETRIES
from nfsolve.sweep.layout import BATCHES, LOGS, NOTES, REFERENCES, RESULTS, SOLVED, SPECIFICATIONS
from nfsolve.sweep.workflow.invocation import Invocation, any_of, command

# Reads the config and looks its runs up in the store. It writes nothing.
invocation = Invocation(workflow, config)

SOLVE = command(WORKFLOW / "scripts" / "job.py", "--attempt {resources.attempt}")
STEP = command(WORKFLOW / "scripts" / "step.py", "--input {input:q}")


wildcard_constraints:
    study=any_of(invocation.studies),
    name="[0-9a-f]{32}",


onstart:
    invocation.start()


onerror:
    invocation.failed(log)


# Every job works from a specification that is named by its digest, so no later edit of the config can reach it.
rule specify:
    input:
        ancient(WORKFLOW / "scripts" / "specification.j2"),
    output:
        SPECIFICATIONS / "{name}.json",
    log:
        LOGS / "{name}.log",
    params:
        job=lambda wildcards: invocation.job(wildcards.name),
    priority: 10**7
    template_engine:
        "jinja2"
