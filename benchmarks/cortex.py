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
        started = time.perf_counter()
        peak = 0
        saved = None
        example = psutil.Popen(command, env=os.environ | {"OMP_NUM_THREADS": "2"})
        while example.poll() is None:
            with suppress(psutil.Error):
                parts = (example, *example.children(recursive=True))
                peak = max(peak, sum(part.memory_info().rss for part in parts))
            if not saved and (Path(folder) / "cortex.png").exists():
                saved = (time.perf_counter() - started, peak)
            time.sleep(0.1)
        estimated = (time.perf_counter() - started, peak)
        assert example.returncode == 0
        active = (xr.load_dataset(Path(folder) / "cortex.nc").u > 0.4).sum("node")
    assert 0 < active[-1] < 500, "the bump died or spread"
    stages = [("solved and saved", saved, "120 s, 3 GB"), ("error estimated", estimated, "300 s, 6 GB")]
    rows = [
        (name, f"{seconds:.0f} s, {memory / 1e9:.1f} GB", most) for name, (seconds, memory), most in stages
    ]
    print(tabulate(rows, ["cortex, 10,242 vertices", "measured", "target, at most"], "github"))


if __name__ == "__main__":
    main()
