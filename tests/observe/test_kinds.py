"""A kind of observable is one entry in one table."""

import math
import re
import sys

import pytest

from tests.support import ROOT, copy_checkout, finish

SCRIPT = """
import nfsolve
problem = nfsolve.Problem(
    domain={"ring": [0, 4]}, equations={"u'": "-u"}, initial="3 + cos(pi * x)", time=1, observables={"m": {"mean": "u"}}
)
print(nfsolve.solve(problem, scheme="fourier-collocation", n=16).observe("m"))
"""


def test_the_manuals_new_kind_works(tmp_path):
    (addition,) = re.findall(
        r"```python\n(from nfsolve.observe.*?)```", (ROOT / "docs/observables.md").read_text(), re.S
    )
    root = copy_checkout(tmp_path)
    table = root / "nfsolve/observe/kinds.py"
    table.write_text(table.read_text().replace("KINDS = {\n", addition))
    printed = finish([sys.executable, "-W", "ignore", "-c", SCRIPT], root)  # the mean still drifts
    assert float(printed) == pytest.approx(3 / math.e, abs=1e-6)
