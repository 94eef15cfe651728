"""What is made again when the package's source changes."""

import ast

from nfsolve.sweep import source
from tests.support import ROOT

PACKAGE = ROOT / "nfsolve"
SOLVER = "nfsolve.sweep.tasks"


def names(module):
    return {path.relative_to(PACKAGE).as_posix() for path in source.source_files(module)}


def test_each_stage_rests_on_its_own_source_and_on_no_later_one():
    solving = names(SOLVER)
    tabulating = names("nfsolve.sweep.workflow.steps")
    drawing = names("nfsolve.report.steps")
    assert {"solver/run.py", "stepping/adaptive.py", "config/problems.py", "analysis/splits.py"} <= solving
    assert not [
        name for name in solving if name.startswith(("analysis/rates", "analysis/verdicts", "report/"))
    ]
    assert "analysis/rates/fit.py" in tabulating
    assert not [name for name in tabulating if name.startswith("report/")]
    assert {"report/page.py", "report/templates"} <= drawing


def test_no_import_of_the_package_escapes_the_pattern():
    """Against Python's own parser."""
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text("utf-8")
        wanted = set()
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                wanted |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                wanted |= {f"{node.module}.{alias.name}" for alias in node.names}
        files = set()
        for name in wanted:
            if name.split(".")[0] == "nfsolve":
                files.add(source._file(name) or source._file(name.rpartition(".")[0]))
        assert files <= set(source._imported(text)), path


def test_a_module_counts_wherever_it_lies(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_ROOT", tmp_path)
    (tmp_path / "nfsolve/plots").mkdir(parents=True)
    files = {
        "job.py": "def run():\n    from nfsolve.plots import (\n        weights as w,\n    )\n",
        "plots/__init__.py": "",
        "plots/weights.py": 'import nfsolve.job\nTABLE = "table.txt"\n',
        "plots/table.txt": "1 2",
        "plots/unused.py": "",
    }
    for name, text in files.items():
        (tmp_path / "nfsolve" / name).write_text(text)

    def digest_after_editing(name):
        with (tmp_path / "nfsolve" / name).open("a") as file:
            file.write("\n")
        return source.source_digest.__wrapped__("nfsolve.job")

    monkeypatch.setattr(source, "_file", source._file.__wrapped__)
    first = digest_after_editing("job.py")
    assert digest_after_editing("plots/unused.py") == first
    assert (
        len({first, digest_after_editing("plots/weights.py"), digest_after_editing("plots/table.txt")}) == 3
    )
