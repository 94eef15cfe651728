"""The problem that studies.yaml loads with `python:`."""

import numpy as np

import nfsolve

pair = nfsolve.Problem(
    domain={"interval": [-1, 1]},
    time=[0, 9],
    populations=["e", "i"],
    tau={"i": 2},
    kernel={"e": {"e": "exp(-r^2)", "i": -0.5}, "i": {"e": lambda x, y: np.cos(x * y)}},
    firing_rate="tanh(u)",
    exact={"e": "cos(x - t)", "i": "exp(x - t) / 2"},
    smoothness={"solution": "analytic", "kernel": "analytic"},
)
