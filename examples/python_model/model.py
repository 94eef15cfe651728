"""A problem that formulas cannot state: the kernel is a Bessel series, summed in NumPy.

The series is exp(kappa cos d), so the errors equal those of `formula` in config.yaml.

    nfsolve sweep examples/python_model/config.yaml --cores 2     (half a minute)
"""

import numpy as np
from scipy.special import iv

import nfsolve


def kernel(d, kappa):
    """One variable named d or r declares a convolution. Parameters arrive by name."""
    return iv(0, kappa) + 2 * sum(iv(j, kappa) * np.cos(j * d) for j in range(1, 25))


series = nfsolve.Problem(
    domain={"ring": [-np.pi, np.pi]},
    time=[0, 1],
    parameters={"kappa": 1},
    kernel=kernel,
    firing_rate=np.tanh,
    exact=lambda x, t: np.exp(-t) * np.sin(x + t),
    smoothness="analytic",
)
