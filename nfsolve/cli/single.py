"""`nfsolve run`: one solve, with its error."""

import inspect
import json
import sys
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from nfsolve import solver
from nfsolve.analysis.quantities import Gauge
from nfsolve.cli.progress import progress_bar
from nfsolve.config.problems import Definition, anchor
from nfsolve.config.reader import KEYS, Config, read_config
from nfsolve.config.yamlfile import read_yaml
from nfsolve.discretise.norms import NORMS
from nfsolve.errors import InputError, under
from nfsolve.model.builtin import BUILTIN, builtin
from nfsolve.model.problem import Problem
from nfsolve.reference.manufactured import check_exact
from nfsolve.reference.solution import Reference, analysis_times, compute_reference
from nfsolve.settings import SETTINGS, Settings
from nfsolve.sweep.files import replacing
from nfsolve.text import choose, fold, show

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


def _save(solution: solver.Solution, output: Path | None, plot: Path | None) -> list[Path]:
    written = []
    if output:
        from nfsolve.sweep.results.dataset import write_dataset

        write_dataset(solution.to_xarray(), output)
        written.append(output)
        if solution.problem.domain.dimension > 1:
            from nfsolve.report.paraview import write_paraview

            written.append(write_paraview(solution, output))
    if plot:
        from nfsolve.report.figures.pictures import draw_solution

        with replacing(plot) as aside:
            draw_solution(solution, aside)
        written.append(plot)
    return written


def _errors(solution: solver.Solution, standard: Reference | None) -> dict[str, Any]:
    if standard is None:
        return {"error": None}
    problem = solution.problem
    rows = [
        dict(zip(NORMS, row, strict=True))
        for row in Gauge(problem, solution.settings, standard).error(solution).tolist()
    ]
    found: dict[str, Any] = {"error": rows[0], "measured_against": "exact" if problem.exact else "reference"}
    found["reference_error"] = dict(zip(NORMS, standard.uncertainty[0].tolist(), strict=True))
    if problem.populations:
        found["error_by_population"] = dict(zip(problem.populations, rows[1:], strict=True))
    return found


def _describe(result: dict[str, Any]) -> str:
    def norms(row: Mapping[str, float]) -> str:
        return "   ".join(f"{norm} {value:.4e}" for norm, value in row.items())

    control = "dt" if result["dt"] else "tolerance"
    lines = [
        "{problem}: {scheme} with {quadrature}, n = {n}, {stepper}".format(**result)
        + f", {control} {result[control]:g}",
        "{unknowns:,} unknowns, {rhs_evaluations:,} evaluations, {operator} operator, {seconds:.3g} s".format(
            **result
        ),
    ]
    if result["error"]:
        lines.append(f"error: {norms(result['error'])}")
        lines += [f"  {name}: {norms(row)}" for name, row in result.get("error_by_population", {}).items()]
        if result["measured_against"] == "reference":
            lines.append(
                f"against a reference solution that is good to {result['reference_error']['sup']:.1e}"
            )
    return "\n".join([*lines, *(f"wrote {path}" for path in result["files"])])


def run(
    source: Annotated[
        str, typer.Argument(metavar="PROBLEM", help="A built-in name, such as P1, or a YAML file.")
    ],
    *,
    problem: Annotated[
        str | None, Option(metavar="NAME", help="Which problem, if the file has several.")
    ] = None,
    parameter: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Change a parameter; repeatable.")
    ] = None,
    reference: Annotated[
        bool, Option(help="Without `exact`, compute a reference solution for the error.")
    ] = True,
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

    Example: nfsolve run P1 --scheme chebyshev-collocation -n 32 -o u.nc --plot u.png
    """
    for name, text in flags.items():
        if text and not SETTINGS[name].swept and ("," in text or "[" in text):
            flags[name] = text.strip("[] ").split(",")
    settings = Settings.read(**flags)
    model = _load(source, problem, parameter or [])
    settings.check(model)
    _check_outputs(source, output, plot)
    warnings = solver.run_warnings(model, settings)
    with progress_bar() as bar:
        task = bar.add_task("solving", total=1)
        solution = solver.run(model, settings, lambda done: bar.update(task, completed=done))
        files = _save(solution, output, plot)
        all_times = analysis_times(model, settings)
        standard = Reference.exact(model, all_times) if model.exact else None
        if reference and not model.exact:
            task = bar.add_task("reference solution", total=None)
            found = compute_reference(
                model, all_times, lambda size: bar.update(task, description=f"reference, {size}")
            )
            standard = None if found.failure else Reference.computed(model, all_times, found)
            warnings += [found.failure] * bool(found.failure)
        errors = _errors(solution, standard)
    if (
        errors["error"]
        and not model.exact
        and errors["error"]["sup"] <= 10 * errors["reference_error"]["sup"]
    ):
        warnings.append(
            "the error is within ten times the reference solution's own, so it is a rough figure."
        )
    result = {"problem": model.name, "parameters": model.parameters, **asdict(settings), **errors}
    result |= {key: getattr(solution, key) for key in ("operator", "rhs_evaluations", "seconds")}
    result |= {"unknowns": solution.values[0].size, "warnings": warnings, "files": list(map(str, files))}
    for text in warnings:
        print(f"warning: {text}", file=sys.stderr)
    print(json.dumps(result) if as_json else _describe(result))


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
        default = inspect.Parameter.empty if setting.required else None
        kind = inspect.Parameter.KEYWORD_ONLY
        flags.append(inspect.Parameter(name, kind, default=default, annotation=Annotated[str | None, option]))
    run.__signature__ = signature.replace(parameters=[source, *flags, *options])  # type: ignore[attr-defined]


_add_flags()
