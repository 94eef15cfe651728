"""tests/answers and tests/release use only the public API, so they run unchanged on any structure of the package."""

import ast

import pytest

import nfsolve
from tests.support import ROOT

FOLDERS = ("answers", "release")
PUBLIC = {"__all__", *nfsolve.__all__}
#: Attributes of a Problem that have no underscore, but that docs/python.md does not offer.
UNDOCUMENTED = {"domain", "equation", "solution", "start"}


def imported(tree):
    """The dotted name of each thing that a module imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ("." * node.level + f"{node.module}.{alias.name}" for alias in node.names)


def is_internal(dotted):
    package, _, name = dotted.partition(".")
    return package in ("", "benchmarks") or (package == "nfsolve" and name not in ("", *PUBLIC))


def internals(tree):
    """What a module imports, reads or names in a string, that is not public."""
    found = [name for name in imported(tree) if is_internal(name)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            private = node.attr.startswith("_") and not node.attr.endswith("__")
            of_package = isinstance(node.value, ast.Name) and node.value.id == "nfsolve"
            if private or node.attr in UNDOCUMENTED or (of_package and node.attr not in PUBLIC):
                found.append(ast.unparse(node))
        elif (
            isinstance(node, ast.Constant)
            and str(node.value).startswith("nfsolve.")
            and is_internal(node.value)
        ):
            found.append(node.value)
    return found


def with_helpers(paths):
    """The parsed files, and those under tests/ that they import, however indirectly."""
    trees, waiting = {}, list(paths)
    while waiting:
        path = waiting.pop()
        if path.is_file() and path not in trees:
            trees[path] = ast.parse(path.read_text(encoding="utf-8"))
            for name in imported(trees[path]):
                if name.startswith("tests."):
                    target = ROOT / name.replace(".", "/")
                    waiting += [target.with_suffix(".py"), target.parent.with_suffix(".py")]
    return trees


@pytest.mark.parametrize("folder", FOLDERS)
def test_only_public_names_are_used(folder):
    trees = with_helpers([ROOT / "tests/conftest.py", *(ROOT / "tests" / folder).rglob("*.py")])
    assert ROOT / "tests/support.py" in trees
    assert {path.name: found for path, tree in trees.items() if (found := internals(tree))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "from nfsolve.errors import InputError",
        "from nfsolve import errors",
        "import nfsolve.errors",
        "from ..studies import sweep",
        "nfsolve.errors",
        "solution._trajectory",
        "problem.domain",
        "monkeypatch.setattr('nfsolve.errors.InputError', None)",
    ],
)
def test_each_way_to_an_internal_is_found(line):
    assert internals(ast.parse(line))
