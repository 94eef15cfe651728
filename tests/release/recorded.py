"""What released versions gave. These numbers and names are never regenerated.

recorded.json comes from running the first release, and recorded-06c9899.json from running that commit.
Users' scripts and papers rest on them, so a test that disagrees with one has found a change of behaviour.
The tests in this folder use only the names in `nfsolve` itself and its commands. They allow a later release to
add names, variables and columns, and to word its messages differently.
"""

import json
from pathlib import Path

import numpy as np

FIRST, SECOND = (
    json.loads(Path(__file__).with_name(name).read_text())
    for name in ("recorded.json", "recorded-06c9899.json")
)
assert not FIRST.keys() & SECOND.keys()
RECORDED = FIRST | SECOND

#: Nodal values: the recorded digits, and room for an adaptive stepper to take other steps.
VALUES = {"rtol": 1e-7, "atol": 1e-8}
#: Errors against `exact`, which are small differences of such values.
ERRORS = {"rtol": 1e-4, "atol": 1e-8}
#: Errors against a reference solution, which need only be good to about 1% of them; also fits and bounds.
ESTIMATES = {"rtol": 0.02, "atol": 1e-8}
#: Errors with noise, against finer runs on the same paths, whose own stated error is up to 3% of them.
WITH_NOISE = {"rtol": 0.1, "atol": 1e-8}


def assert_recorded(name, found, tolerance):
    assert np.shape(found) == np.shape(RECORDED[name]), name
    np.testing.assert_allclose(found, RECORDED[name], err_msg=name, **tolerance)


def assert_names_kept(name, found):
    assert set(RECORDED[name]) - set(found) == set(), name


def assert_order_kept(name, found):
    assert [item for item in found if item in RECORDED[name]] == RECORDED[name], name


def assert_solution(name, solution):
    """A few numbers that change with any value or node, and with their order."""
    found = []
    for array in (solution.t, solution.nodes, solution.values):
        weights = np.cos(np.arange(array.size))
        found += [array.size, array.ravel() @ weights]
    assert_recorded(name, found, VALUES)
