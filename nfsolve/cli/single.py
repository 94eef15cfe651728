"""`nfsolve run`: one solve, with its error."""

import inspect
import json
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Option

from nfsolve.api.solution import Solution
from nfsolve.arrays import largest
from nfsolve.cli.noisy import by_norm, describe_means, describe_strong, mean_entries, strong_entries
from nfsolve.cli.observed import describe_observables, observable_entries
from nfsolve.cli.progress import progress_bar
from nfsolve.config.problems import Definition, anchor
from nfsolve.config.reader import KEYS, Config, read_config
from nfsolve.config.yamlfile import read_yaml
from nfsolve.errors import InputError, under
from nfsolve.estimate.accuracy.search import ACCURACY_HELP, read_accuracy, search
from nfsolve.estimate.diagnostics import loose_tolerance, run_warnings
from nfsolve.estimate.manufactured import check_exact
from nfsolve.estimate.measuring import measure_error
from nfsolve.estimate.reference.solution import NoReferenceError, References
from nfsolve.estimate.simulation import Recording, simulate
from nfsolve.model.builtin import BUILTIN, builtin
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import jumps_in_space
from nfsolve.solver.settings import DEFAULT_OUTPUTS, SETTINGS, Settings, read_values
from nfsolve.spaces.norms import NORMS
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.files import replacing
from nfsolve.text import choose, counted, fold, show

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


def _save(solution: Solution, output: Path | None, plot: Path | None) -> list[Path]:
    written = []
    if output:
        from nfsolve.sweep.results.dataset import write_dataset

        write_dataset(solution.to_xarray(), output)
        written.append(output)
        if solution.problem.domain.dimension > 1:
            from nfsolve.report.paraview import write_paraview

            written.append(write_paraview(solution._trajectory, output))
    if plot:
        from nfsolve.report.figures.pictures import draw_solution
        from nfsolve.report.noise.pictures import draw_noisy

        with replacing(plot) as aside:
            draw = draw_noisy if solution.problem.noise else draw_solution
            draw(solution._trajectory, aside)
        written.append(plot)
    return written


def _measure(references: References, solution: Solution, warnings: list[str]) -> dict[str, Any]:
    """The error's entries in the result. The reason for a rough or a missing one joins the warnings."""
    try:
        measurement = measure_error(solution._simulation, references)
    except NoReferenceError as error:
        warnings.append(str(error))
        return {}
    reference = measurement.reference
    problem = solution.problem
    found: dict[str, Any] = {"reference_method": reference.method, "trusted_until": reference.trusted_until}
    if text := measurement.failure or measurement.roughness(0, NORMS.index("sup")):
        warnings.append(text)
    if measurement.failure:
        return found
    if jumps_in_space(problem):
        warnings.append(
            "the solution jumps, so its sup error cannot converge as n grows. Go by the l2 error."
        )
    found |= {
        "error": by_norm(measurement.error[0]),
        "relative_error": by_norm(measurement.relative_error[0]),
        "measured_against": "exact" if problem.exact else "reference",
        "reference_error": by_norm(reference.uncertainty[0]),
    }
    if problem.populations:
        found["error_by_population"] = dict(
            zip(problem.populations, map(by_norm, measurement.error[1:]), strict=True)
        )
    return found


def _describe_run(result: dict[str, Any], has_noise: bool) -> list[str]:
    control = STEPPERS[result["stepper"]].control
    scheme = result["scheme"]
    if result["degree"] > 1:
        scheme += f" of degree {result['degree']}"
    lines = [
        f"{result['problem']}: {scheme} with {result['quadrature']}, n = {result['n']}, "
        f"{result['stepper']}, {control} {result[control]:g}",
        f"{result['unknowns']:,} unknowns, {result['rhs_evaluations']:,} evaluations, "
        f"{result['operator']} operator, {result['seconds']:.3g} s",
    ]
    if has_noise:
        lines[0] += f", seed {result['seed']}, {counted(result['samples'] or 1, 'sample')}"
    if result.get("estimated_error") is not None:
        lines.append(
            f"estimated error: sup {result['estimated_error']:.1e}, for an accuracy of {result['accuracy']:g}"
        )
    return lines + [f"wrote {path}" for path in result["files"]]


def _describe_error(result: dict[str, Any]) -> list[str]:
    def norms(row: Mapping[str, float | None], digits: int = 4) -> str:
        return "   ".join(f"{norm} {value:.{digits}e}" for norm, value in row.items() if value is not None)

    if not result["error"]:
        return []
    lines = [f"error: {norms(result['error'])}"]
    lines += [f"  {name}: {norms(row)}" for name, row in result.get("error_by_population", {}).items()]
    if relative := norms(result["relative_error"], digits=1):
        lines.append(f"relative to the solution's size: {relative}")
    if result["measured_against"] == "reference":
        accuracy = result["reference_error"]["sup"]
        lines.append(
            f"against a reference solution that is good to {accuracy:.1e} ({result['reference_method']})"
        )
    return lines


def _warn(warnings: list[str]) -> None:
    for text in warnings:
        print(f"warning: {text}", file=sys.stderr)


def _search(problem: Problem, given: dict[str, Any], accuracy: float, warnings: list[str]) -> Solution:
    with progress_bar() as bar:
        task = bar.add_task("solving", total=None)
        simulation, estimate, shortfall = search(
            problem,
            given,
            accuracy,
            lambda settings: bar.update(task, description=f"solving, n = {settings.n}"),
        )
    solution = Solution(simulation, estimate)
    warnings += [*run_warnings(problem, solution.settings), *shortfall]
    _warn(warnings)
    return solution


def _solve(problem: Problem, settings: Settings, references: References, warnings: list[str]) -> Solution:
    settings.check(problem)
    warnings += run_warnings(problem, settings)
    _warn(warnings)  # now, since one may say that the run will take hours
    start, end = problem.time
    with progress_bar() as bar:
        task = bar.add_task("solving", total=end - start)
        observers = []
        if not bar.disable:
            observers.append(lambda stepping: bar.advance(task, abs(stepping.t - stepping.t_old)))
        # Without `exact`, the times to watch come from the reference solution, which must not hold the run up.
        between = references.times_between if problem.exact else np.empty(0)
        recording = Recording(list(problem.observables.values()), between, observers=observers)
        solution = Solution(simulate(problem, settings, recording))
    loose = [text for _, text in loose_tolerance(settings, largest(solution.values))]
    _warn(loose)
    warnings += loose
    return solution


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
    bar = progress_bar()
    task = bar.add_task("reference solution", total=None)
    references = References(
        model,
        given.get("outputs", DEFAULT_OUTPUTS),
        report=lambda size: bar.update(task, description=f"reference, {size}"),
    )
    warnings: list[str] = []
    target = None
    if accuracy is not None or "n" not in given:
        target = read_accuracy(_DEFAULT_ACCURACY if accuracy is None else accuracy)
        solution = _search(model, given, target, warnings)
    else:
        solution = _solve(model, Settings.read(**flags), references, warnings)
    told = len(warnings)
    settings = solution.settings
    result = {"problem": model.name, "parameters": model.parameters, **asdict(settings), "error": None}
    result |= {key: getattr(solution, key) for key in ("operator", "rhs_evaluations", "seconds")}
    result |= {
        "unknowns": solution._trajectory.values[0].size,
        "files": list(map(str, _save(solution, output, plot))),
    }
    if target:
        estimate = solution.estimated_error
        result |= {"accuracy": target, "estimated_error": estimate if math.isfinite(estimate or 0) else None}
    observe, describe = observable_entries, describe_observables
    if (settings.samples or 1) > 1:
        observe, describe = mean_entries, describe_means
    result |= observe(solution, warnings)
    if not as_json:
        print(*_describe_run(result, bool(model.noise)), *describe(result), sep="\n", flush=True)
    measure: Callable[[Solution, list[str]], dict[str, Any]] = partial(_measure, references)
    describe = _describe_error
    if model.noise:
        measure, describe = strong_entries, describe_strong
    if reference is None:
        reference = target is None
    if reference or model.exact:
        with bar:
            result |= measure(solution, warnings)
    _warn(warnings[told:])
    for line in [json.dumps(result | {"warnings": warnings})] if as_json else describe(result):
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
