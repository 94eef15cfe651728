"""Product integration on kernels with a kink: python -m benchmarks.product"""

import os

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["NFSOLVE_FAST"] = "0"

import time

from tabulate import tabulate

import nfsolve

README = {
    "domain": {"ring": [-10, 10]},
    "time": 5,
    "kernels": {"W": "(1 - r) * exp(-r)"},
    "equations": {"f(u)": "1 / (1 + exp(-5 * (u - 0.3)))", "u'": "-u + W(f(u))"},
    "initial": "exp(-x^2)",
}
INTERVAL = README | {"domain": {"interval": [-5, 5]}}
TORUS = README | {
    "domain": {"torus": [[-6, 6], [-6, 6]]},
    "kernels": {"W": "exp(-r) / 6"},
    "initial": "exp(-x1^2 - x2^2)",
    "time": 2,
}


def time_to(accuracy, quadrature, sizes):
    """The first n that reaches it, its error, and the time of a whole solve of a new problem."""
    settings = {"scheme": "fourier-collocation", "quadrature": quadrature, "tolerance": 1e-10}
    problem = nfsolve.Problem(**README)
    for n in sizes:
        if (error := nfsolve.solve(problem, n=n, **settings).error("sup")) < accuracy:
            times = []
            for _ in range(3):
                problem = nfsolve.Problem(**README)
                started = time.process_time()
                nfsolve.solve(problem, n=n, **settings)
                times.append(time.process_time() - started)
            return n, error, min(times)
    raise SystemExit(f"{quadrature} does not reach {accuracy}")


def main():
    plain = time_to(1e-8, "trapezium", [131_072, 163_840, 196_608, 262_144])
    product = time_to(1e-8, "product", [96, 112, 128, 160])
    rows = [
        [name, f"n = {n:,}: {error:.1e} in {seconds:.3f} s", ""]
        for name, (n, error, seconds) in (("trapezium, to 1e-8", plain), ("product, to 1e-8", product))
    ]
    rows.append(["the ratio", f"{plain[2] / product[2]:.0f} x", "50 x"])
    for name, keys, scheme, sizes in (
        ("ring", README, "fourier-collocation", [48, 64, 80, 96, 112, 128]),
        ("interval", INTERVAL, "chebyshev-collocation", [24, 36, 48, 60, 72, 84]),
        ("torus", TORUS, "fourier-collocation", [24, 32, 40, 48, 56, 64]),
    ):
        problem = nfsolve.Problem(**keys)
        errors = [
            nfsolve.solve(problem, scheme=scheme, quadrature="product", n=n, tolerance=1e-11).error("sup")
            for n in sizes
        ]
        listed = ", ".join(f"{n}: {error:.0e}" for n, error in zip(sizes, errors, strict=True))
        rows.append([f"{name}, the error at each n", listed, "a steady factor"])
    print(tabulate(rows, ["case", "measured", "target"], "github"))


if __name__ == "__main__":
    main()
