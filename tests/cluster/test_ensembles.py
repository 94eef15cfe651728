"""An ensemble on a real Slurm, against a local run."""

import xarray as xr

from tests.cluster.test_profiles import OPTIONS, jobs
from tests.support import errors, nfsolve

CONFIG = """
problems:
  noisy:
    domain: {ring: [-pi, pi]}
    time: 1
    kernel: cos(d)
    firing_rate: tanh(u)
    initial: cos(x)
    noise: {amplitude: u / 2, covariance: 1 + cos(d)}
    observables: {middle: {value: u, at: 0}}
studies:
  ensemble: {problem: noisy, scheme: fourier-collocation, n: 16, stepper: euler, dt: 1/8, samples: 1100, outputs: 3}
"""


def test_an_ensemble_on_slurm_gives_the_local_numbers(tmp_path):
    before = jobs()
    found = []
    for name, options in (("local", ["--cores", "1"]), ("slurm", ["--profile", "slurm", *OPTIONS["slurm"]])):
        (folder := tmp_path / name).mkdir()
        (folder / "config.yaml").write_text(CONFIG)
        nfsolve(folder, "sweep", "config.yaml", "results/ensemble/errors.nc", *options)
        found.append(errors(folder, "ensemble").drop_vars("seconds"))
    assert len(jobs().keys() - before.keys()) > 1  # it was cut into jobs
    assert (found[0]["middle_samples"] == 1100).all()
    xr.testing.assert_equal(*found)
