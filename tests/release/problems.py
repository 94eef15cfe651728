"""Small, smooth problems that use the keys which 06c9899 added."""

import nfsolve

FIELD = {
    "time": 1,
    "parameters": {"k": 2},
    "kernel": "exp(-r^2)",
    "firing_rate": "tanh(k * u - 0.2)",
    "initial": "cos(x)",
}
INTERVAL = FIELD | {"domain": {"interval": [-1, 2]}}
RING = FIELD | {"domain": {"ring": ["-pi", "pi"]}, "kernel": "cos(d) / 2 + sin(d) / 4"}
SHEET = FIELD | {"initial": "cos(x1) + sin(x2) / 2"}
RECTANGLE = SHEET | {"domain": {"rectangle": [[-1, 1], [0, 3]]}}
TORUS = SHEET | {"domain": {"torus": [["-pi", "pi"], [0, "2*pi"]]}, "kernel": "cos(d1) / 8 + sin(d2) / 16"}
SPHERE = FIELD | {"domain": {"sphere": 1}, "kernel": "exp(cos(r)) / 8", "initial": "x3 + x1 / 2"}
DEPRESSION = {
    "domain": {"ring": ["-pi", "pi"]},
    "time": 1,
    "parameters": {"tau": 4, "beta": 0.5},
    "kernels": {"W": "exp(cos(d)) / 4", "V": "sin(d)"},
    "equations": {
        "f(v)": "sigmoid(2 * v)",
        "release": "q * f(u)",
        "u'": "-u + W(release) + V(u) / 4 + sin(x - t) / 4",
        "tau * q'": "1 - q - beta * release",
    },
    "initial": {"u": "cos(x)", "q": 1},
}


def written_out(keys, right_side):
    """The same domain, kernel W and initial state, with another equation."""
    kept = {key: keys[key] for key in ("domain", "time", "parameters", "initial")}
    return kept | {"kernels": {"W": keys["kernel"]}, "equations": {"u'": right_side}}


def solve(keys, **settings):
    defaults = {"scheme": "fe-collocation", "n": 8, "stepper": "rk4", "dt": 0.125, "outputs": 3}
    return nfsolve.solve(nfsolve.Problem(**keys), **(defaults | settings))
