"""The cortex example from start to end, distances included, on two cores: python -m benchmarks.cortex"""

import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr
from tabulate import tabulate


def main():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, Path(__file__).parents[1] / "examples/cortex/bump.py", folder]
        started, peak = time.perf_counter(), 0
        example = psutil.Popen(command, env=os.environ | {"OMP_NUM_THREADS": "2"})
        while example.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(part.memory_info().rss for part in (example, *example.children(recursive=True)))
                )
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        active = (xr.load_dataset(Path(folder) / "cortex.nc").u > 0.4).sum("node")
    assert 0 < active[-1] < 500, "the bump died or spread"
    rows = [("time", f"{seconds:.0f} s", "under 120 s"), ("memory", f"{peak / 1e9:.1f} GB", "under 3 GB")]
    print(tabulate(rows, ["cortex, 10,242 vertices", "measured", "target"], "github"))


if __name__ == "__main__":
    main()
