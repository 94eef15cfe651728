"""Small problems with noise, as a config's keys."""

RING = {"ring": ["-pi", "pi"]}
FOURIER = {"scheme": "fourier-collocation"}
ROUGH = "pi * cosh(pi - r) / sinh(pi)"


def linear(amplitude, covariance, **keys):
    """du = -u dt + g dW on the ring, unless the keys say more."""
    plain = {"domain": RING, "time": 1, "kernel": 0, "firing_rate": "u", "initial": 1}
    return plain | {"noise": {"amplitude": amplitude, "covariance": covariance}} | keys


def study(problem, **keys):
    plain = {"problem": "noisy", **FOURIER, "n": 8, "stepper": "euler", "dt": 0.125, "outputs": [0.5, 1]}
    return {"problems": {"noisy": problem}, "studies": {"study": plain | keys}}
