"""A run with noise, as `nfsolve run` shows it: means with their standard errors, and the strong error."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nfsolve.analysis.limits.extrapolation import with_error_bar
from nfsolve.api.solution import Solution
from nfsolve.arrays import Array
from nfsolve.estimate.ensemble.finer import NO_LIMIT
from nfsolve.estimate.ensemble.means import mean_of, of_observable
from nfsolve.estimate.reference.solution import NoReferenceError
from nfsolve.spaces.norms import NORMS


def _plain(values: Array) -> list[float | None]:
    """JSON has no NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]


def by_norm(norms: Array) -> dict[str, float | None]:
    return dict(zip(NORMS, _plain(norms), strict=True))


def mean_entries(solution: Solution, warnings: list[str]) -> dict[str, Any]:
    """The entries of an ensemble's observables in the result."""
    problem = solution.problem
    if not problem.observables:
        return {}
    keys = "observables", "observable_standard_errors", "observable_variances", "observable_reasons"
    found: dict[str, dict[str, Any]] = {key: {} for key in keys}
    for number, (name, observable) in enumerate(problem.observables.items()):
        statistics = of_observable(problem, observable, solution._simulation.observed[number])
        moments, _, reason = mean_of(statistics, number, solution.settings.samples or 1)
        for key, values in zip(keys, (moments.mean, moments.standard_error, moments.variance), strict=False):
            found[key][name] = (
                _plain(values) if observable.axes and moments.samples.all() else _plain(values)[0]
            )
        if reason:
            found["observable_reasons"][name] = reason
            warnings.append(f"the observable '{name}': {reason}.")
    return found


def describe_means(result: dict[str, Any]) -> list[str]:
    lines = []
    for name, value in result.get("observables", {}).items():
        if value is None:
            lines.append(f"{name}: NaN ({result['observable_reasons'][name]})")
            continue
        means, errors, variances = (
            np.array(result[key][name], float, ndmin=1)
            for key in ("observables", "observable_standard_errors", "observable_variances")
        )
        text = ", ".join(map(with_error_bar, means.tolist(), errors.tolist()))
        lines.append(
            f"{name}: mean {text} (standard error), variance {', '.join(f'{x:.4g}' for x in variances)}"
        )
    return lines


def strong_entries(solution: Solution, warnings: list[str]) -> dict[str, Any]:
    """The error's entries in the result. The reason for a rough or a missing one joins the warnings."""
    try:
        strong = solution._strong_error
    except NoReferenceError as error:
        warnings.append(str(error))
        return {}
    found: dict[str, Any] = {"measured_against": "finer runs", "reference_method": strong.method}
    for part, figure in strong.figures.items():
        ending = "" if part == "error" else f"_{part}"
        found[f"error{ending}"] = by_norm(figure.value[0])
        found[f"standard_error{ending}"] = by_norm(figure.standard_error[0])
    if "error" not in strong.figures:
        warnings.append(NO_LIMIT)
        return found
    if text := strong.roughness(0, NORMS.index("l2")):
        warnings.append(text)
    whole = strong.figures["error"]
    found |= {"relative_error": by_norm(strong.relative[0]), "reference_error": by_norm(whole.resolution[0])}
    if populations := solution.problem.populations:
        found["error_by_population"] = dict(zip(populations, map(by_norm, whole.value[1:]), strict=True))
    return found


def describe_strong(result: dict[str, Any]) -> list[str]:
    def norms(values: Mapping[str, float], errors: Mapping[str, float | None]) -> str:
        bars = {norm: f" ± {error:.1e}" for norm, error in errors.items() if error is not None}
        return "   ".join(f"{norm} {value:.3e}{bars.get(norm, '')}" for norm, value in values.items())

    lines = []
    for ending, label in (("", "strong error"), ("_time", "  in time"), ("_space", "  in space")):
        if values := result.get(f"error{ending}"):
            label = label if result["error"] else "strong error in time alone"
            lines.append(f"{label}: {norms(values, result[f'standard_error{ending}'])}")
    lines += [f"  {name}: {norms(row, {})}" for name, row in result.get("error_by_population", {}).items()]
    if lines:
        over = "of one path"
        if (result["samples"] or 1) > 1:
            over = f"root mean square ± standard error over {result['samples']:,} samples"
        lines.append(f"{over}, against {result['reference_method']}")
    return lines
