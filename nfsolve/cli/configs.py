"""`nfsolve init`, `nfsolve list` and `nfsolve check`."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
from tabulate import tabulate

from nfsolve.config.reader import read_config
from nfsolve.errors import InputError
from nfsolve.estimate.manufactured import is_manufactured
from nfsolve.formulas.functions import FUNCTIONS
from nfsolve.locations import EXAMPLES, SNAKEFILE
from nfsolve.model.builtin import BUILTIN, builtin
from nfsolve.model.keys.observables import KINDS
from nfsolve.model.problem import Problem
from nfsolve.operators.forms import OPERATORS
from nfsolve.solver.settings import steppers_with
from nfsolve.spaces.norms import NORMS
from nfsolve.spaces.quadrature import QUADRATURES
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.sweep.layout import STORE
from nfsolve.sweep.plan import Plan, check_problem, make_plan
from nfsolve.sweep.results.notes import study_warnings
from nfsolve.sweep.runs import NoRun, Run
from nfsolve.sweep.store import Store
from nfsolve.text import choose, counted


def _examples() -> dict[str, Path]:
    """Each is a config, or a folder of files that belong together."""
    paths = sorted(EXAMPLES.glob("[a-z]*"))
    return {path.stem: path for path in paths if path.suffix == ".yaml" or path.is_dir()}


def _files_to_write(example: str | None, path: Path) -> dict[Path, bytes]:
    """The config goes to `path`, and an example's other files beside it. Their commands name the new places."""
    if example is None:
        return {path: Path(__file__).with_name("starter.yaml").read_bytes()}
    source = _examples()[choose(example, _examples(), "example")]
    sources = source.glob("*.*") if source.is_dir() else EXAMPLES.glob(f"{source.stem}.*")
    places = {file: path if file.suffix == ".yaml" else path.with_name(file.name) for file in sorted(sources)}
    files = {}
    for file, place in places.items():
        files[place] = file.read_bytes()
        for old, new in places.items():
            named = old.relative_to(EXAMPLES.parent).as_posix()
            files[place] = files[place].replace(named.encode(), repr(new.name)[1:-1].encode())
    return files


def init(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path("config.yaml"),
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Start from an example; `nfsolve list` names them.")
    ] = None,
) -> None:
    """Write a starter config, or an example. An existing file is never overwritten."""
    if path.is_dir():
        path = path / "config.yaml"
    files = _files_to_write(example, path)
    for place in files:
        if place.exists():
            other = "other.yaml" if list(files) == [path] else "other/config.yaml"
            raise InputError(f"{place} exists already. Give another name: nfsolve init {other}")
    path.parent.mkdir(parents=True, exist_ok=True)
    for place, content in files.items():
        with place.open("xb") as file:
            file.write(content)
    written = ", ".join(map(str, files))
    if path in files:
        print(f"Wrote {written}. Edit it, or run it as it is: nfsolve sweep {path} --cores 2")
    else:
        print(f"Wrote {written}. Its first lines say how to run it.")


def catalogue() -> None:
    """Show the problems, schemes, quadrature rules, steppers and functions."""
    problems = [(name, str(builtin(name).domain), BUILTIN[name]["kernel"]) for name in BUILTIN]
    schemes = [(s.name, s.counts, ", ".join(s.domains), s.quadrature, s.norm) for s in SCHEMES.values()]
    print(tabulate(problems, ["problem", "domain", "kernel"]), end="\n\n")
    print(tabulate(schemes, ["scheme", "n counts", "domains", "quadrature", "norm"]), end="\n\n")
    for label, text in {
        "quadrature": ", ".join(QUADRATURES),
        "stepper": "; ".join(f"{', '.join(steppers_with(key))} with `{key}`" for key in ("tolerance", "dt")),
        "operator": ", ".join(OPERATORS),
        "norm": ", ".join(NORMS),
        "variables": "x, y, t, u, r (distance), d (x - y); in more dimensions x1, x2, ..., y1, ..., d1, ...",
        "functions": ", ".join([*FUNCTIONS, "random"]),
        "equations": "W(g) for a kernel W, integral(g), laplacian(u)",
        "observables": ", ".join(KINDS),
        "examples": ", ".join(_examples()),
    }.items():
        print(textwrap.fill(text, 100, initial_indent=f"{label:12}", subsequent_indent=" " * 12))
    print(f"{'Snakefile':12}{SNAKEFILE}")


def _truth(problem: Problem, runs: list[Run]) -> str:
    if runs and not any(run.measured for run in runs):
        return "nothing, as `reference` is false"
    if problem.noise:
        return "finer runs on the same paths"
    if not problem.exact:
        return "a reference solution"
    if is_manufactured(problem):
        return "`exact`, with a manufactured input"
    return "`exact`, which solves the equation"


def _show_study(plan: Plan, name: str) -> None:
    study = plan.config.studies[name]
    runs = {run.id: run for run in plan.runs_of(name)}
    line = f"study {name}: {counted(len(runs), 'run')}"
    axes = [*study.axes.items(), *study.parameters.items()]
    if swept := [f"{len(values)} {key}" for key, values in axes if len(values) > 1]:
        line += f" over {' x '.join(swept)}"
    print(line)
    skipped = Counter(cell.reason for cell in plan.cells[name] if isinstance(cell, NoRun) and cell.reason)
    for reason, count in skipped.items():
        print(f"  {count:,} skipped: {reason}")
    for text in study_warnings(runs.values()):
        print(f"  warning: {text}")


def check(
    path: Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML file of problems and studies.")],
) -> None:
    """Validate a config and show what a sweep here would do. Nothing is solved or written."""
    config = read_config([path])
    with config.located():
        for definition in config.problems.values():
            check_problem(definition, ())
    plan = make_plan(config, Store(STORE))
    for name, definition in config.problems.items():
        problem = definition.problem
        runs = [run for run in plan.runs.values() if run.definition is definition]
        print(f"problem {name}: on the {problem.domain}, measured against {_truth(problem, runs)}")
        for label, text in problem.data.descriptions().items():
            print(f"  data {label}: {text}")
    for name in config.studies:
        _show_study(plan, name)
    stored = len(plan.runs) - len(plan.pending)
    print(f"{counted(len(plan.pending), 'run')} to solve, {stored:,} already in results/.")
    if plan.pending:
        seconds, megabytes = plan.cost()
        print(f"Roughly {seconds:,.0f} s on one core, and at most {megabytes / 1000:.1f} GB for a job.")
