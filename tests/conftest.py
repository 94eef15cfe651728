import os

# Before NumPy loads: test workers and sweeps would otherwise fight for cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The Slurm plugin, where it is installed, would look for a controller.
os.environ.setdefault("SLURM_CONF", "/dev/null")
