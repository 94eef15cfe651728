"""Models whose observables are known from closed forms, or from solvers other than nfsolve."""

import math

import nfsolve


def ring(half):
    return {"ring": [-half, half]}


def bump(**keys):
    """It settles at 1.9210150285 cos x."""
    own = {"kernel": "cos(r)", "firing_rate": "sigmoid(10 * (u - 0.5))", "initial": "2 * cos(x)", "time": 40}
    return nfsolve.Problem(
        domain=ring(math.pi), **own | {"observables": {"w": {"width": "u", "level": 0.5}}} | keys
    )


def front(**keys):
    own = {
        "domain": ring(60),
        "time": 40,
        "kernel": "exp(-r) / 2",
        "firing_rate": "sigmoid(20 * (u - 0.3))",
        "initial": "sigmoid(2 * (10 - sqrt(x^2 + 1)))",
        "observables": {"c": {"speed": "u", "level": 0.3, "from": 30}},
    }
    return nfsolve.Problem(**own | keys)


def orientation():
    return nfsolve.Problem(
        domain=ring(math.pi / 2),
        time=60,
        kernels={"W": "(11 * cos(2 * r) - 7.3) / pi"},
        equations={"drive": "W(v) + 20 * (0.9 + 0.1 * cos(2 * x))", "v'": "-v + max(drive, 0)"},
        initial=0,
        observables={
            "peak": {"value": "v", "at": 0},
            "mean": {"integral": "v / pi"},
            "w": {"width": "drive", "level": 0},
        },
    )


def wilson_cowan(p, q, c, s, a, b, stimulus, initial, time, observables):
    return nfsolve.Problem(
        domain=ring(500),
        time=time,
        kernels={"A": f"{p} * exp(-r/40)", "B": f"{q} * exp(-r/60)", "C": f"{c} * exp(-r/{s})"},
        equations={
            "S(z, a, b)": "sigmoid(a * (z - b)) - sigmoid(-a * b)",
            "10 * E'": f"-E + (1 - E) * S(A(E) - B(I) + {stimulus}, 0.5, 9)",
            "10 * I'": f"-I + (1 - I) * S(B(E) - C(I), {a}, {b})",
        },
        initial={"E": initial, "I": 0},
        observables=observables,
    )


def oscillating():
    return wilson_cowan(2, 1.5, 0.1, 20, 1, 15, "5 * exp(-(x/80)^2)", 0, 600, {"T": {"period": "E", "at": 0}})


def persistent():
    observables = {"w": {"width": "E", "level": 0.25}, "peak": {"value": "E", "at": 0}}
    return wilson_cowan(2, 1.35, 1.8, 30, 0.3, 17, 0, "0.2 * exp(-(x/50)^2)", 1000, observables)


def depression():
    return nfsolve.Problem(
        domain=ring(50),
        time=600,
        kernels={"W": "exp(-r) / 2"},
        equations={
            "f(u)": "sigmoid(40 * (u - 0.2))",
            "u'": "-u + W(q * f(u))",
            "20 * q'": "1 - q - 4 * q * f(u)",
        },
        initial={"u": "exp(-(x/2)^2)", "q": "1 - 0.9 * exp(-((x + 6)/4)^2)"},
        observables={
            "c": {"speed": "u", "level": 0.2, "from": 590},
            "laps": {"speed": "u", "level": 0.2},
            "w": {"width": "u", "level": 0.2},
            "peak": {"max": "u"},
        },
    )


def diffusion():
    return nfsolve.Problem(
        domain=ring(10 * math.pi),
        time=100,
        kernels={"W": "exp(-r/4) * (sin(r)/4 + cos(r))"},
        equations={
            "f(u)": "where(u > 1.5, 2 * exp(-0.095 / (u - 1.5)^2), 0)",
            "u'": "0.05 * laplacian(u) - u + W(f(u))",
        },
        initial="3 * exp(-(x/2)^2)",
        observables={"w": {"width": "u", "level": 1.5}, "peak": {"value": "u", "at": 0}},
    )


def next_generation(mode):
    """A small wave on the uniform state, which dies away as it oscillates."""
    return nfsolve.Problem(
        domain=ring(math.pi),
        time=16,
        kernels={"J": "(10 * cos(r) + 7.5 * cos(2 * r) - 2.5 * cos(3 * r)) / pi"},
        equations={"R'": "1/pi + 2 * R * V", "V'": "V^2 + 4.5 - (pi * R)^2 + J(R)"},
        initial={"R": 0.679342662034, "V": f"-0.234277857091 + 1e-5 * cos({mode} * x)"},
        observables={"T": {"period": "R", "at": 0, "from": 0}},
    )


def heaviside_front(level):
    """It has its own shape, and the speed (1 - 2 level) / (2 level). The input stands for tissue to its left."""
    return nfsolve.Problem(
        domain={"interval": [-4, 20]},
        time=5,
        parameters={"h": level, "c": "(1 - 2 * h) / (2 * h)", "B": "1 / (2 * (c - 1))"},
        kernel="exp(-r) / 2",
        firing_rate="heaviside(u - h)",
        input="exp(-(x + 4)) / 2",
        initial="where(x > 0, h * exp(-x), 1 + (h - 1 - B) * exp(x / c) + B * exp(x))",
        observables={"c": {"speed": "u", "level": "h"}},
    )
