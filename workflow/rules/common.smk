import shlex
import sys
from pathlib import Path

WORKFLOW = Path(str(workflow.current_basedir)).parent
if (WORKFLOW.parent / "nfsolve").is_dir():  # a checkout runs its own source, as its jobs do
    sys.path.insert(0, str(WORKFLOW.parent))

from nfsolve.sweep.batches import RETRIES
from nfsolve.sweep.layout import BATCHES, LOGS, NOTES, REFERENCES, RESULTS, SOLVED, SPECIFICATIONS
from nfsolve.sweep.workflow.invocation import Invocation, any_of

# Reads the config and looks its runs up in the store. It writes nothing.
invocation = Invocation(workflow, config)

# A bare `python` would miss a virtual environment that is not activated.
SCRIPT = shlex.join([sys.executable, str(WORKFLOW / "scripts" / "job.py")]).replace("{", "{{").replace("}", "}}")
SOLVE = " ".join([SCRIPT, "{input.specification:q} --output {output:q} --log {log:q} --attempt {resources.attempt}"])
STEP = " ".join([SCRIPT, "{input.specification:q} --output {output:q} --log {log:q} --input {input:q}"])


wildcard_constraints:
    study=any_of(invocation.studies),
    name="[0-9a-f]{32}",


onerror:
    invocation.failed()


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
