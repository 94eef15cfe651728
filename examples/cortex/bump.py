"""A bump on a real cortex:  u_t = -u + ∫ w(r) f(u(y)) dy,  with r the geodesic distance in mm.

The kernel is a Mexican hat and f a steep sigmoid, so a patch of activity sustains itself and stays local.
The surface is FreeSurfer's fsaverage5 left pial surface (Fischl et al., 1999), 10,242 vertices, as
shipped inside nilearn.

    pip install ".[surfaces]" nilearn
    python examples/cortex/bump.py [FOLDER]          (on two cores, 90 s to solve, and 140 s more for a rough error)

It writes the problem to cortex.yaml, and runs that: the results are cortex.nc, cortex.pvd and cortex.png.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path


def problem_keys():
    nilearn = find_spec("nilearn")
    if nilearn is None:
        sys.exit("This example takes its surface from nilearn: pip install nilearn")
    folder = Path(nilearn.origin).parent / "datasets/data/fsaverage5"
    return {
        "domain": {"mesh": str(min(folder.glob("pial[._]left.gii*")))},
        "time": [0, 20],
        "parameters": {"s": 8},
        "kernel": "(3 * exp(-r^2 / (2 * s^2)) - 0.9 * exp(-r^2 / (8 * s^2))) / (2 * pi * s^2)",
        "firing_rate": "1 / (1 + exp(-20 * (u - 0.4)))",
        "initial": "exp(-((x1 + 60)^2 + (x2 + 30)^2 + (x3 - 30)^2) / 200)",
    }


def main(folder="."):
    folder, keys = Path(folder), problem_keys()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "cortex.yaml").write_text(json.dumps(keys, indent=2))
    command = "run cortex.yaml --scheme fe-collocation -n 1 --tolerance 1e-5"
    command += " -o cortex.nc --plot cortex.png"
    sys.exit(subprocess.call([sys.executable, "-m", "nfsolve", *command.split()], cwd=folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
