"""Start a job. `job.py --help` gives the arguments."""

import sys
from pathlib import Path

if __name__ == "__main__":
    root = Path(__file__).resolve().parents[2]
    if (root / "nfsolve").is_dir():
        sys.path.insert(0, str(root))

    from nfsolve.sweep.workflow.job import main

    sys.exit(main(sys.argv[1:]))
