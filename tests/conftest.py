import os
from pathlib import Path

# Before NumPy loads: test workers and sweeps would otherwise fight for cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The Slurm plugin, where it is installed, would look for a controller.
os.environ.setdefault("SLURM_CONF", "/dev/null")
# Compiled loops are kept between runs of the tests, but not in the user's own cache.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).resolve().parents[1] / ".pytest_cache" / "home")
