"""Where the workflow lies, inside an installed package or beside it in a checkout, and how it finds a config."""

from pathlib import Path

WORKFLOW_ROOT = Path(__file__).resolve().parent / "_workflow"
if not WORKFLOW_ROOT.is_dir():
    WORKFLOW_ROOT = WORKFLOW_ROOT.parents[1]

EXAMPLES = WORKFLOW_ROOT / "examples"

#: The path of nfsolve's Snakefile, for Snakemake's `module` directive.
SNAKEFILE = str(WORKFLOW_ROOT / "Snakefile")

#: `nfsolve sweep` names its config in this environment variable. Any option of Snakemake's could be replaced by
#: one of the user's, and Snakemake's own reader takes only clean UTF-8.
CONFIG_VARIABLE = "NFSOLVE_CONFIG"
