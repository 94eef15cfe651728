"""Neural field simulations that know their error. The names here are the whole public API."""

from nfsolve.analysis.limits.extrapolation import extrapolate
from nfsolve.analysis.rates.fit import RateFit, fit_rate
from nfsolve.api.solution import Solution
from nfsolve.api.solving import solve
from nfsolve.errors import AccuracyWarning, BlowUpError, InputError
from nfsolve.locations import SNAKEFILE
from nfsolve.model.problem import Problem
from nfsolve.version import VERSION as __version__

__all__ = [
    "SNAKEFILE",
    "AccuracyWarning",
    "BlowUpError",
    "InputError",
    "Problem",
    "RateFit",
    "Solution",
    "__version__",
    "extrapolate",
    "fit_rate",
    "solve",
]
