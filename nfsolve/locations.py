"""Where the workflow lies: inside an installed package, or beside the package in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
WORKFLOW_ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent

#: For Snakemake's `module` directive.
SNAKEFILE = str(WORKFLOW_ROOT / "Snakefile")
