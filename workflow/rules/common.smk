import sys
from pathlib import Path

WORKFLOW = Path(str(workflow.current_basedir)).parent
if (WORKFLOW.parent / "nfsolve").is_dir():  # a checkout runs its own source, as its jobs do
    sys.path.insert(0, str(WORKFLOW.parent))

from nfsolve.invocation import Invocation
from nfsolve.sweep.batches import RETRIES
from nfsolve.sweep.dag import job
from nfsolve.sweep.layout import RESULTS, WORK, Step

invocation = Invocation(workflow, config)

# A bare `python` would miss a virtual environment that is not activated.
JOB = [sys.executable, str(WORKFLOW / "scripts" / "job.py")]


wildcard_constraints:
    study=invocation.study_pattern,
    name="[0-9a-f]{32}",


onsuccess:
    invocation.close()


onerror:
    invocation.close(failed=True)
