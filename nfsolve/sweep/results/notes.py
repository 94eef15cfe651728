"""Warnings about a study's problems, gathered over its runs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from nfsolve.errors import Diagnosis
from nfsolve.estimate.diagnostics import (
    cut_noise,
    diagnose,
    loose_tolerance,
    narrow_kernels,
    replayed_noise,
    unresolved_noise,
    unseen_features,
)
from nfsolve.estimate.ensemble.finer import NO_LIMIT, order_in_space, telling_runs
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import Settings
from nfsolve.solver.stability import instability
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Record

#: Of a problem's parameter sets, at most this many are looked at, evenly spread.
_MOST = 64


def _coarseness(settings: Settings) -> tuple[float, ...]:
    return -settings.n * settings.degree, settings.dt or 0


def _without_error(problem: Problem, settings: Settings) -> list[Diagnosis]:
    """It takes the finer runs' series of the noise, so it is asked only of a run that has been solved."""
    _, incomplete = telling_runs(problem, settings)
    return [Diagnosis(("no error", ""), f"at n = {settings.n}, {incomplete}")] if incomplete else []


def study_warnings(runs: Iterable[Run], stored: Mapping[str, Record] | None = None) -> list[str]:
    """One line for each kind of trouble in each problem. Some kinds show only in `stored` runs."""
    grouped: dict[str, dict[Problem, list[Run]]] = {}
    for run in runs:
        grouped.setdefault(run.definition.name, {}).setdefault(run.problem, []).append(run)
    lines: dict[tuple[str, ...], str] = {}
    for name, variants in grouped.items():
        problems = list(variants)
        for problem in [*problems[:: -(-len(problems) // _MOST)], problems[-1]]:
            members = variants[problem]
            label = ", ".join([name, *(f"{key} = {value:g}" for key, value in members[0].variant)])
            found = list(diagnose(problem))
            spacings = sorted({(run.settings.spacing(problem), run.settings.n) for run in members})
            if narrow := narrow_kernels(problem, spacings[-1][0]):
                largest = max(n for spacing, n in spacings if narrow_kernels(problem, spacing))
                ending = f" up to n = {largest}. Distrust a rate fitted to those runs."
                found += [diagnosis._replace(text=diagnosis.text + ending) for diagnosis in narrow]
            finest = min((run.settings for run in members), key=_coarseness)
            found += unseen_features(problem, finest)
            for stepper in dict.fromkeys(run.settings.stepper for run in members) if problem.noise else ():
                found += unresolved_noise(problem, replace(finest, stepper=stepper))
            for run in members:
                found += instability(problem, run.settings) + cut_noise(problem, run.settings)
                found += replayed_noise(problem, run.settings)
                if problem.noise and run.measured and order_in_space(problem) == 0:
                    found.append(Diagnosis(("no limit", ""), NO_LIMIT))
                elif (
                    problem.noise and run.measured and stored and stored.get(run.id, {}).get("status") == "ok"
                ):
                    found += _without_error(problem, run.settings)
                if stored:
                    found += loose_tolerance(run.settings, stored.get(run.id, {}).get("amplitude", 0))
            for topic, text in found:
                lines.setdefault((name, *topic), f"{label}: {text}")
    return list(lines.values())
