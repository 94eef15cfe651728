"""The ten test problems of Avitabile, Projection methods for Neural Field equations (arXiv:2112.03244).

With s(x) = x² on the interval and cos² x on the ring, the kernel is exp(s(y) - s(x)) ζ(y), and the
solution has the firing rate g = D exp(-γ t - s(x)). The integral term is then g ∫ζ, which gives the
input in closed form. The paper states no time interval; [0, 3] is that of the author's code.
The solutions exist only where g < 1, that is for t > -0.446 with the default parameters.
"""

from functools import cache
from typing import Any

from nfsolve.model.problem import Problem
from nfsolve.text import choose

# name: ζ(y), its integral over the domain, and its smoothness
_INTERVAL = {
    "P1": ("exp(y) * cos(y)", "sin(1) * cosh(1) + cos(1) * sinh(1)", "analytic"),
    "P2": ("y^20", "2 / 21", "analytic"),
    "P3": ("1 / (1 + 16 * y^2)", "atan(4) / 2", "analytic"),
    "P4": ("exp(-y^2)", "sqrt(pi) * erf(1)", "analytic"),
    "P5": ("exp(-y)", "2 * sinh(1)", "analytic"),
    "P6": ("abs(y)^3", "1 / 2", "3"),
}
_RING = {
    "P7p": ("cos(y)^2", "pi", "analytic"),
    "P8p": ("1 / (1 + 16 * cos(y)^2)", "2 * pi / sqrt(17)", "analytic"),
    "P9p": ("abs(cos(y))^3", "8 / 3", "3"),
    "P10p": ("cos(y)^20", "2 * pi * 184756 / 2^20", "analytic"),
}


def _keys(domain: dict[str, Any], s: str, zeta: str, integral: str, smoothness: str) -> dict[str, Any]:
    sx, sy = s.format("x"), s.format("y")
    g = f"D * exp(-gamma * t) * exp(-{sx})"
    exact = f"theta - log(1 / ({g}) - 1) / k"
    return {
        "domain": domain,
        "time": [0, 3],
        "parameters": {"D": 0.8, "gamma": 0.5, "k": 5, "theta": 0.3},
        "kernel": f"exp(-{sx}) * (exp({sy}) * {zeta})",
        "firing_rate": "1 / (1 + exp(-k * (u - theta)))",
        "exact": exact,
        "input": f"{exact} - gamma / k / (1 - {g}) - ({integral}) * ({g})",
        "smoothness": {"solution": "analytic", "kernel": smoothness},
    }


BUILTIN = {name: _keys({"interval": [-1, 1]}, "{}^2", *row) for name, row in _INTERVAL.items()} | {
    name: _keys({"ring": ["-pi", "pi"]}, "cos({})^2", *row) for name, row in _RING.items()
}


def builtin(name: object) -> Problem:
    """One of the paper's problems, by name."""
    return _build(choose(name, BUILTIN, "problem"))


@cache
def _build(name: str) -> Problem:
    return Problem(name=name, **BUILTIN[name])
