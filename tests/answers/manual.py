"""What the manual says of each scheme, and the examples' problems, for tests that use no internals."""

from typing import NamedTuple

import yaml

import nfsolve
from tests.support import ROOT

EXAMPLES = ROOT / "examples"


class Scheme(NamedTuple):
    """A row of the table in docs/schemes.md."""

    domains: tuple[str, ...]
    norm: str
    counts: str

    @property
    def elements(self):
        return self.counts == "elements"


BOUNDED = ("interval", "rectangle")
PERIODIC = ("ring", "torus")
EVERY = (*BOUNDED, *PERIODIC, "sphere", "mesh")
SCHEMES = {
    "fe-collocation": Scheme(EVERY, "sup", "elements"),
    "fe-galerkin": Scheme(EVERY, "l2", "elements"),
    "chebyshev-collocation": Scheme(BOUNDED, "sup", "degree"),
    "legendre-galerkin": Scheme(BOUNDED, "l2", "degree"),
    "fourier-galerkin": Scheme(PERIODIC, "l2", "highest mode"),
    "fourier-collocation": Scheme(PERIODIC, "sup", "nodes"),
}


def example_keys(file, name=None):
    """The keys of a problem in examples/`file`.yaml. Without `name`, the file must have only one."""
    problems = yaml.safe_load((EXAMPLES / f"{file}.yaml").read_text(encoding="utf-8"))["problems"]
    if name is None:
        (name,) = problems
    keys = problems[name]
    if "data" in keys:
        keys["data"] = {key: str(EXAMPLES / path) for key, path in keys["data"].items()}
    return keys


def example(file, name=None):
    return nfsolve.Problem(**example_keys(file, name))
