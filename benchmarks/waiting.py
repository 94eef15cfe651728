"""How long a small sweep keeps its user waiting, on two cores: python -m benchmarks.waiting [REPEATS]

The baseline is release 0.1.0, taken from this clone's history. Each time is the best of the repeats, from an
empty folder to the report.
"""

import compileall
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tabulate import tabulate

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "1315acc"


def check_out(folder):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"The baseline is commit {RELEASE}, which is not here. Use a clone with its whole history.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def configs(release):
    """Those of the release, so that both versions get the same."""
    return {
        "four trivial runs": "studies: {s: {problem: P1, scheme: fe-collocation, n: [8, 16, 32, 64]}}",
        "the starter config": (release / "nfsolve/cli/starter.yaml").read_text("utf-8"),
        "the README's example": re.search(
            r"(?s)```yaml\n(.*?)```", (release / "README.md").read_text("utf-8")
        )[1],
    }


def seconds(root, config):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(config, "utf-8")
        command = [sys.executable, "-m", "nfsolve", "sweep", "config.yaml", "--cores", "2"]
        environment = os.environ | {"PYTHONPATH": str(root)}
        started = time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return time.perf_counter() - started


def main(repeats=3):
    rows = []
    with tempfile.TemporaryDirectory() as name:
        release = Path(name)
        check_out(release)
        for root in (release, ROOT):  # as an installation does
            compileall.compile_dir(root / "nfsolve", quiet=1)
        for case, config in configs(release).items():
            pairs = [(seconds(release, config), seconds(ROOT, config)) for _ in range(repeats)]
            before, now = map(min, zip(*pairs, strict=True))
            print(f"{case}: {before:.1f} s, and now {now:.1f} s", file=sys.stderr)
            rows.append((case, f"{before:.1f} s", f"{now:.1f} s", f"{now / before:.2f}", "at most 0.5"))
    print(tabulate(rows, ["sweep", "0.1.0", "now", "ratio", "target"], "github", disable_numparse=True))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
