"""The observables of one run, as `nfsolve run` shows them."""

from typing import Any

from nfsolve.api.solution import Solution


def observable_entries(solution: Solution, warnings: list[str]) -> dict[str, Any]:
    """Their entries in the result. One that does not exist is None, since JSON has no NaN; its reason is a warning."""
    if not solution.problem.observables:
        return {}
    values: dict[str, Any] = {}
    reasons = {}
    drifts = {}
    settles = not solution.problem.noise
    for observable, observed in zip(
        solution.problem.observables.values(), solution._simulation.observed, strict=True
    ):
        name = observable.name
        warnings += observed.warnings(observable, settles)
        values[name] = observed.values[0].tolist() if observable.axes else observed.values.item()
        if observed.reasons[0]:
            values[name] = None
            reasons[name] = observed.reasons[0]
        if settles and observed.drifting[0]:
            drifts[name] = float(observed.drift[0].max())
    return {"observables": values, "observable_reasons": reasons, "drifting": drifts}


def describe_observables(result: dict[str, Any]) -> list[str]:
    lines = []
    for name, value in result.get("observables", {}).items():
        if value is None:
            text = f"NaN ({result['observable_reasons'][name]})"
        elif isinstance(value, list):
            text = f"[{', '.join(f'{x:.10g}' for x in value)}]"
        else:
            text = f"{value:.10g}"
        if name in result["drifting"]:
            text += " (still drifting)"
        lines.append(f"{name}: {text}")
    return lines
