"""Imports point one way, and `import nfsolve` stays light."""

import ast
import sys

from nfsolve.sweep.source import source_files
from tests.support import ROOT, finish

LAYERS = [
    "version", "errors", "arrays", "past", "text", "identity", "locations",
    "formulas", "compiled", "geometry", "model", "spaces", "operators", "stepping", "solver", "observe", "estimate",
    "analysis", "api", "config", "sweep", "report", "cli",
    "__init__", "__main__",
]  # fmt: skip


def test_imports_point_one_way():
    for path in (ROOT / "nfsolve").rglob("*.py"):
        layer = path.relative_to(ROOT / "nfsolve").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("nfsolve"):
                for name in node.names:
                    other = f"{node.module}.{name.name}".split(".")[1]
                    assert LAYERS.index(other) <= LAYERS.index(layer), f"{path} imports {other}"
                    assert (layer, other) not in [
                        ("stepping", each) for each in ("model", "spaces", "operators")
                    ]


def test_the_solver_reaches_nothing_that_observes_or_judges_it():
    reached = {path.relative_to(ROOT / "nfsolve").parts[0] for path in source_files("nfsolve.solver.run")}
    assert {"model", "operators", "stepping"} <= reached
    assert reached.isdisjoint({"observe", "estimate", "analysis", "api"})


def test_solving_loads_no_heavy_library(tmp_path):
    script = (
        "import sys, nfsolve; nfsolve.solve('P1', scheme='fe-galerkin', n=8).error(); print(*sys.modules)"
    )
    loaded = set(finish([sys.executable, "-c", script], tmp_path).split())
    assert "scipy" in loaded
    assert loaded.isdisjoint(
        {"snakemake", "xarray", "seaborn", "sympy", "pandas", "matplotlib", "vtkmodules"}
    )
