"""`nfsolve run`: one solve, with its error."""

import inspect
import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from typer import Option

from nfsolve.analysis.run_error import RunError, against_finer_runs, against_reference
from nfsolve.api.fields import field_dataset
from nfsolve.arrays import largest
from nfsolve.cli.result import Result
from nfsolve.config.problems import Definition, anchor
from nfsolve.config.reader import KEYS, Config, read_config
from nfsolve.config.yamlfile import read_yaml
from nfsolve.errors import InputError, under
from nfsolve.estimate.accuracy.search import ACCURACY_HELP, read_accuracy, search
from nfsolve.estimate.diagnostics import loose_tolerance, run_warnings
from nfsolve.estimate.ensemble.errors import strong_error
from nfsolve.estimate.manufactured import check_exact
from nfsolve.estimate.reference.solution import NoReferenceError, References
from nfsolve.estimate.simulation import Recording, Simulation, simulate
from nfsolve.model.builtin import BUILTIN, builtin
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import DEFAULT_OUTPUTS, SETTINGS, Settings, read_values
from nfsolve.solver.trajectory import Trajectory
from nfsolve.sweep.files import replacing
from nfsolve.text import choose, fold, show

_DEFAULT_ACCURACY = 1e-4
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".gif")


def _load(source: str, name: str | None, assignments: list[str]) -> Problem:
    """A built-in problem, one of a config's, or a file that holds one problem's keys; checked."""
    path, config = Path(source), Config()
    keys: tuple[str, ...] = ()
    if fold(source) in map(fold, BUILTIN) or not (path.exists() or path.suffix or "/" in source):
        return _checked(builtin(source), assignments)
    document = read_yaml(path)
    if isinstance(document.data, Mapping) and not {*map(fold, document.data)}.isdisjoint(map(fold, KEYS)):
        config = read_config([path])
        if not config.problems or (name is None and len(config.problems) > 1):
            remedy = (
                f"Choose with --problem: {', '.join(config.problems)}"
                if config.problems
                else "Add `problems`"
            )
            raise InputError(f"{path} defines {len(config.problems)} problems. {remedy}.")
        name = choose(name or next(iter(config.problems)), config.problems, "problem")
        definition, keys = config.problems[name], ("problems", name)
    else:
        config.documents = [document]
        with config.located():
            definition = Definition.read(path.stem, anchor(document.data, path.absolute().parent))
    with config.located(), under(*keys):
        return _checked(definition.problem, assignments)


def _checked(problem: Problem, assignments: list[str]) -> Problem:
    for text in assignments:
        if "=" not in text:
            raise InputError(f"--parameter takes NAME=VALUE, such as k=10, not {show(text)}.")
    if assignments:
        pairs = (text.split("=", 1) for text in assignments)
        problem = problem.replace(parameters={name.strip(): value for name, value in pairs})
    problem.check_landmarks()
    check_exact(problem)
    return problem


def _check_outputs(source: str, output: Path | None, plot: Path | None) -> None:
    """Refused before the solve, so that no work is lost."""
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"cannot draw {plot}. End its name in one of: {', '.join(_PICTURES)}.")
    for path in filter(None, (output, plot)):
        if path.is_dir() or path.resolve() == Path(source).resolve() or (plot and output and plot == output):
            raise InputError(f"{path} is a folder, or is already used by this command. Choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)


def _save(
    trajectory: Trajectory, estimate: float | None, output: Path | None, plot: Path | None
) -> list[Path]:
    """Write the files that were asked for, and return their paths. Only then are the heavy libraries loaded."""
    written = []
    if output:
        from nfsolve.sweep.results.dataset import write_dataset

        write_dataset(field_dataset(trajectory, estimate), output)
        written.append(output)
        if trajectory.problem.domain.dimension > 1:
            from nfsolve.report.paraview import write_paraview

            written.append(write_paraview(trajectory, output))
    if plot:
        from nfsolve.report.figures.pictures import draw_solution

        with replacing(plot) as aside:
            draw_solution(trajectory, aside)
        written.append(plot)
    return written


def _error(simulation: Simulation, references: References) -> RunError:
    trajectory = simulation.trajectory
    if not trajectory.problem.noise:
        return against_reference(simulation, references)
    try:
        return against_finer_runs(strong_error(trajectory.problem, trajectory.settings))
    except NoReferenceError as error:
        return RunError(failure=str(error))


def _progress_bar() -> Progress:
    """It shows on a terminal only."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def _warn(warnings: list[str]) -> None:
    for text in warnings:
        print(f"warning: {text}", file=sys.stderr)


def _search(
    problem: Problem, given: dict[str, Any], accuracy: float, warnings: list[str]
) -> tuple[Simulation, float]:
    """A run that reaches the accuracy, and its estimated error."""
    with _progress_bar() as bar:
        task = bar.add_task("solving", total=None)
        simulation, estimate, shortfall = search(
            problem,
            given,
            accuracy,
            lambda settings: bar.update(task, description=f"solving, n = {settings.n}"),
        )
    warnings += [*run_warnings(problem, simulation.trajectory.settings), *shortfall]
    _warn(warnings)
    return simulation, estimate


def _solve(problem: Problem, settings: Settings, references: References, warnings: list[str]) -> Simulation:
    settings.check(problem)
    warnings += run_warnings(problem, settings)
    _warn(warnings)  # now, since one may say that the run will take hours
    start, end = problem.time
    with _progress_bar() as bar:
        task = bar.add_task("solving", total=end - start)
        observers = []
        if not bar.disable:
            observers.append(lambda stepping: bar.advance(task, abs(stepping.t - stepping.t_old)))
        # Without `exact`, the times to watch come from the reference solution, which must not hold the run up.
        between = references.times_between if problem.exact else np.empty(0)
        recording = Recording(list(problem.observables.values()), between, observers=observers)
        simulation = simulate(problem, settings, recording)
    loose = [text for _, text in loose_tolerance(settings, largest(simulation.trajectory.states))]
    _warn(loose)
    warnings += loose
    return simulation


def run(
    source: Annotated[
        str, typer.Argument(metavar="PROBLEM", help="A built-in name, such as P1, or a YAML file.")
    ],
    *,
    accuracy: Annotated[
        str | None, Option(metavar="X", help=f"{ACCURACY_HELP} Without -n, it is {_DEFAULT_ACCURACY:g}.")
    ] = None,
    problem: Annotated[
        str | None, Option(metavar="NAME", help="Which problem, if the file has several.")
    ] = None,
    parameter: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Change a parameter; repeatable.")
    ] = None,
    reference: Annotated[
        bool | None,
        Option(
            "--reference/--no-reference",
            help="Without `exact`, compute a reference solution for the error. With an accuracy, only if asked.",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="F.nc", help="Save u(x, t) as netCDF.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="F.png", help="Draw the solution; F.gif animates it.")
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print one JSON object: settings, and error by norm.")
    ] = False,
    **flags: Any,
) -> None:
    """Solve one problem once, and measure the error.

    Example: nfsolve run model.yaml --plot u.png

    Example: nfsolve run P1 --scheme chebyshev-collocation -n 32 -o u.nc
    """
    for name, text in flags.items():
        if text and not SETTINGS[name].swept and ("," in text or "[" in text):
            flags[name] = text.strip("[] ").split(",")
    given = read_values(flags)
    model = _load(source, problem, parameter or [])
    _check_outputs(source, output, plot)
    bar = _progress_bar()
    task = bar.add_task("reference solution", total=None)
    references = References(
        model,
        given.get("outputs", DEFAULT_OUTPUTS),
        report=lambda size: bar.update(task, description=f"reference, {size}"),
    )
    warnings: list[str] = []
    target = estimate = None
    if accuracy is not None or "n" not in given:
        target = read_accuracy(_DEFAULT_ACCURACY if accuracy is None else accuracy)
        simulation, estimate = _search(model, given, target, warnings)
    else:
        simulation = _solve(model, Settings.read(**flags), references, warnings)
    told = len(warnings)
    result = Result(simulation, warnings)
    result.entries["files"] = list(map(str, _save(simulation.trajectory, estimate, output, plot)))
    if target:
        result.entries |= {
            "accuracy": target,
            "estimated_error": estimate if math.isfinite(estimate or 0) else None,
        }
    if not as_json:
        print(*result.run_lines(), *result.observable_lines(), sep="\n", flush=True)
    if reference is None:
        reference = target is None
    if reference or model.exact:
        with bar:
            result.add_error(_error(simulation, references))
    _warn(warnings[told:])
    for line in [json.dumps(result.entries | {"warnings": warnings})] if as_json else result.error_lines():
        print(line)


def _add_flags() -> None:
    """Give `run` a flag for each setting. They arrive as text, for the same readers as a config's values."""
    signature = inspect.signature(run)
    source, *options, _ = signature.parameters.values()
    flags = []
    for name, setting in SETTINGS.items():
        spellings = [f"--{name.replace('_', '-')}"]
        if len(name) == 1:
            spellings.append(f"-{name}")
        option = Option(*spellings, metavar="NAME" if setting.choices else "X", help=setting.description)
        kind = inspect.Parameter.KEYWORD_ONLY
        flags.append(inspect.Parameter(name, kind, default=None, annotation=Annotated[str | None, option]))
    run.__signature__ = signature.replace(parameters=[source, *flags, *options])  # type: ignore[attr-defined]


_add_flags()
