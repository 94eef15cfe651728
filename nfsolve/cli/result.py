"""What `nfsolve run` shows: a JSON object that follows the tables of quantities, and the same as lines of text."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from nfsolve.analysis.limits.extrapolation import with_error_bar
from nfsolve.analysis.quantities import (
    OBSERVABLE_QUANTITIES,
    QUANTITIES,
    Shape,
    observable_record,
    run_record,
)
from nfsolve.analysis.run_error import TOTAL, RunError
from nfsolve.estimate.accuracy.search import contradiction
from nfsolve.estimate.ensemble.means import Summary, of_fields, of_observable
from nfsolve.estimate.ensemble.unresolved import pinning
from nfsolve.estimate.simulation import Simulation
from nfsolve.model.keys.observables import Observable
from nfsolve.model.roughness import jumps_in_space
from nfsolve.observe.base import Observed
from nfsolve.spaces.norms import NORMS
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.text import counted

_JUMPS = "the solution jumps, so its sup error cannot converge as n grows. Go by the l2 error."
_SAMPLING_ONLY = (
    "each ± is for sampling only. `nfsolve sweep` gives bars that hold the errors of dt and n too"
)


def _plain(values: list[float]) -> list[float | None]:
    """JSON has no NaN."""
    return [None if math.isnan(value) else value for value in values]


def _by_norm(norms: list[float]) -> dict[str, float | None]:
    return dict(zip(NORMS, _plain(norms), strict=True))


def _norms_text(
    values: Mapping[str, float | None], digits: int, standard_errors: Mapping[str, float | None] | None = None
) -> str:
    bars = {norm: f" ± {error:.1e}" for norm, error in (standard_errors or {}).items() if error is not None}
    return "   ".join(
        f"{norm} {value:.{digits}e}{bars.get(norm, '')}"
        for norm, value in values.items()
        if value is not None
    )


class Result:
    """The result of one run, with noise or without.

    Args:
        simulation: The run.
        warnings: A list to which those about its observables and its error are added.

    Attributes:
        entries: The JSON object, without the warnings.
    """

    def __init__(self, simulation: Simulation, warnings: list[str]) -> None:
        self.problem = problem = simulation.trajectory.problem
        settings = simulation.trajectory.settings
        self.samples = settings.samples or 1
        self.warnings = warnings
        self.entries: dict[str, Any] = {"problem": problem.name, "parameters": problem.parameters}
        self.entries |= asdict(settings) | {"error": None}
        self._add_quantities(simulation)
        for number, observable in enumerate(problem.observables.values()):
            self._add_observable(number, observable, simulation.observed[number])
        if self.samples > 1 and problem.observables:
            fields = of_fields(problem, simulation.trajectory.t[-1:], simulation.trajectory.states[-1:])
            if pinned := pinning(problem, settings, fields):
                warnings.append(f"a variance may be far off, since {pinned}.")

    def _add_quantities(self, subject: Simulation | RunError) -> None:
        for name, value in run_record(subject).items():
            if QUANTITIES[name].in_json:
                self.entries[name] = _by_norm(value[0]) if QUANTITIES[name].shape is Shape.NORMS else value

    def _add_observable(self, number: int, observable: Observable, observed: Observed) -> None:
        name = observable.name
        if self.samples > 1:
            summary = Summary.of_ensemble(
                of_observable(self.problem, observable, observed), number, self.samples
            )
            if summary.reason:
                self.warnings.append(f"the observable '{name}': {summary.reason}.")
        else:
            summary = Summary.of_path(observed)
            settles = not self.problem.noise
            self.warnings += observed.warnings(observable, settles)
            drifting = self.entries.setdefault("drifting", {})
            if settles and observed.drifting[0]:
                drifting[name] = float(summary.drift.max())
        record = observable_record(summary)
        is_vector = observable.axes and not np.isnan(summary.value).all()
        for key, quantity in OBSERVABLE_QUANTITIES.items():
            if quantity.json_key and key in record:
                values = _plain(record[key])
                self.entries.setdefault(quantity.json_key, {})[name] = values if is_vector else values[0]
        reasons = self.entries.setdefault("observable_reasons", {})
        if summary.reason:
            reasons[name] = summary.reason

    def add_error(self, error: RunError) -> None:
        """The reason for a rough or a missing one joins the warnings."""
        self._add_quantities(error)
        self.warnings += filter(None, (error.failure, error.warning))
        if error.failure:
            return
        self.entries["measured_against"] = error.against
        if self.entries.get("estimated_error") and (total := error.norms.get(TOTAL)):
            sup = total.value[0, 0], total.resolution[0, 0]
            if text := contradiction(self.entries["estimated_error"], *sup):
                self.entries["estimated_error"] = None
                self.warnings.append(text)
        if not self.problem.noise and jumps_in_space(self.problem, surely=True):
            self.warnings.append(_JUMPS)
        if self.problem.populations and TOTAL in error.norms:
            rows = map(_by_norm, error.norms[TOTAL].value[1:].tolist())
            self.entries["error_by_population"] = dict(zip(self.problem.populations, rows, strict=True))

    def run_lines(self) -> Iterator[str]:
        entries = self.entries
        control = STEPPERS[entries["stepper"]].control
        scheme = entries["scheme"]
        if entries["degree"] > 1:
            scheme += f" of degree {entries['degree']}"
        paths = f", seed {entries['seed']}, {counted(self.samples, 'sample')}" if self.problem.noise else ""
        yield (
            f"{entries['problem']}: {scheme} with {entries['quadrature']}, n = {entries['n']}, "
            f"{entries['stepper']}, {control} {entries[control]:g}{paths}"
        )
        yield (
            f"{entries['unknowns']:,} unknowns, {entries['rhs_evaluations']:,} evaluations, "
            f"{entries['operator']} operator, {entries['seconds']:.3g} s"
        )
        if entries.get("estimated_error") is not None:
            yield f"estimated error: sup {entries['estimated_error']:.1e}, for an accuracy of {entries['accuracy']:g}"
        for path in entries["files"]:
            yield f"wrote {path}"

    def _with_bars(self, name: str, *keys: str) -> str:
        values, bars = (np.array(self.entries[key][name], float, ndmin=1).tolist() for key in keys)
        return ", ".join(map(with_error_bar, values, bars))

    def _observable_text(self, name: str) -> str:
        value = self.entries["observables"][name]
        if value is None:
            return f"NaN ({self.entries['observable_reasons'].get(name, 'not finite')})"
        if self.samples > 1:
            mean = self._with_bars(name, "observables", "observable_standard_errors")
            variance = self._with_bars(name, "observable_variances", "observable_variance_standard_errors")
            return f"mean {mean} (standard error), variance {variance}"
        if isinstance(value, list):
            return f"[{', '.join(f'{x:.10g}' for x in np.array(value, float))}]"
        return f"{value:.10g}"

    def observable_lines(self) -> Iterator[str]:
        for name in self.problem.observables:
            drifts = name in self.entries.get("drifting", ())
            yield f"{name}: {self._observable_text(name)}{' (still drifting)' if drifts else ''}"
        if self.samples > 1 and self.problem.observables:
            yield _SAMPLING_ONLY

    def error_lines(self) -> Iterator[str]:
        entries = self.entries
        if "measured_against" not in entries:
            return
        labels = {"error": "error"}
        digits = 4
        if self.problem.noise:
            labels = {"error": "strong error", "error_time": "  in time", "error_space": "  in space"}
            if not entries["error"]:
                labels = {"error_time": "strong error in time alone"}
            digits = 3
        for name, label in labels.items():
            yield f"{label}: {_norms_text(entries[name], digits, entries.get(f'standard_{name}'))}"
        for name, norms in entries.get("error_by_population", {}).items():
            yield f"  {name}: {_norms_text(norms, digits)}"
        if self.problem.noise:
            over = "of one path"
            if self.samples > 1:
                over = f"root mean square ± standard error over {self.samples:,} samples"
            yield f"{over}, against {entries['reference_method']}"
        elif relative := _norms_text(entries["relative_error"], digits=1):
            yield f"relative to the solution's size: {relative}"
        if entries["measured_against"] == "reference":
            accuracy = entries["reference_error"]["sup"]
            yield f"against a reference solution that is good to {accuracy:.1e} ({entries['reference_method']})"
