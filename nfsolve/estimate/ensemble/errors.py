"""Strong and weak errors, from finer runs on the same paths. docs/noise.md describes the method.

The error of a run U is the sum of its parts in time and in space. All runs advance side by side, so that each is
held at one time only.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import ROUNDING, Array, Linear, blocks
from nfsolve.errors import BlowUpError
from nfsolve.estimate.ensemble.finer import Finer, chunk_size, telling_runs, unseen_share
from nfsolve.estimate.ensemble.moments import Moments, Statistics
from nfsolve.estimate.reference.solution import NoReferenceError
from nfsolve.model.problem import Problem
from nfsolve.model.survey import survey_of
from nfsolve.observe import final
from nfsolve.observe.base import Subject, shortest
from nfsolve.observe.observer import Observer
from nfsolve.solver.run import assemble
from nfsolve.solver.settings import DEFAULT_OUTPUTS, Settings
from nfsolve.spaces.norms import NORMS, combined
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.driver import Follower
from nfsolve.stepping.steppers import STEPPERS

#: The norms are taken of this many numbers at once, which stay in the processor's cache.
_ENTRIES = 1 << 16
#: What the finest run lacks is extrapolated, and this share of that correction is taken to be in doubt.
_DOUBT = 0.5
#: Errors are also taken after about this many of the inputs' features. A limit on cost.
_ONSETS = 16


class _Integration:
    """A run in progress, which holds its samples at one time only.

    If `observed`, it also measures the observables that need the whole run, such as a speed.
    """

    def __init__(self, problem: Problem, settings: Settings, samples: range, observed: bool) -> None:
        system = assemble(problem, settings, first_sample=samples.start)
        self.subject = Subject(problem, settings)
        self.space = self.subject.space
        over_time = [each for each in problem.observables.values() if observed and not each.is_final]
        self.observer = Observer(self.subject, system, over_time)
        self.state = system.initial
        self._t0 = problem.t0
        stepper = STEPPERS[settings.stepper]
        self._follow = Follower(system, stepper, settings.control, problem.time[1], [self.observer])

    def go_to(self, t: float) -> None:
        if t > self._t0:
            self.state = self._follow(np.array([t])).reshape(self.state.shape)

    def observed(self) -> list[Array]:
        """Each observable by sample, once the run is at its end. No course is measured, which would cost far more."""
        over_time = iter(self.observer.results())
        end = np.array([self.subject.end])
        found = []
        for observable in self.subject.problem.observables.values():
            if observable.is_final:
                with np.errstate(all="ignore"):
                    measured = final.measure(
                        self.subject, observable, self.state[None], end, np.array([True])
                    )
                found.append(measured.values[0])
            else:
                found.append(next(over_time).values)
        return found


def _times(problem: Problem, settings: Settings) -> Array:
    """The times at which errors are taken.

    The default outputs move to ends of steps, where paths are cheap. Times are added where a transient may fall
    between them: 1, 2, 4, ... steps after the start and after the inputs' features.
    """
    times = settings.times(problem)
    if settings.outputs == DEFAULT_OUTPUTS:
        assert settings.dt
        start, end = problem.time
        delays = settings.dt * 2 ** np.arange(np.log2((times[1] - start) / settings.dt))
        onsets = np.append(start, survey_of(problem).telling_times(_ONSETS))
        times = np.append(times, np.add.outer(onsets, delays))
        times = start + settings.dt * np.round((times - start) / settings.dt)
        times = np.append(np.unique(times[times < end - settings.dt / 4]), end)
    return times


class _Norms:
    """The squared norms of each sample's error and of its parts, on points that resolve the finest grid."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        parts: Mapping[str, Finer],
        runs: Mapping[Settings, _Integration],
    ) -> None:
        self.settings = settings
        self.parts = parts
        self.runs = runs
        scheme = SCHEMES[settings.scheme]
        finest = runs[parts["space"].full if "space" in parts else settings].space
        oversample = 2 * settings.degree if "space" in parts else 8 * settings.degree
        rule = finest.rule("trapezium" if scheme.elements else scheme.default_quadrature(1), oversample)
        self.weights = rule.weights
        self.width = problem.size * len(rule.weights)
        needed = {
            each: runs[each].space
            for finer in parts.values()
            for each in (finer.base, finer.half, finer.full)
        }
        spaces = {each.n: space for each, space in needed.items()}
        self.everywhere = {n: space.evaluator(rule.points) for n, space in spaces.items()}
        self.at_nodes = {n: space.evaluator(runs[settings].space.nodes) for n, space in spaces.items()}

    def _differences(self, evaluators: Mapping[int, Linear], rows: slice) -> dict[str, Array]:
        def values(settings: Settings) -> Array:
            return evaluators[settings.n](self.runs[settings].state[rows])

        own = values(self.settings)
        found = {}
        for part, finer in self.parts.items():
            base = own if finer.base == self.settings else values(finer.base)
            found[part] = base - values(finer.full)
            found[f"{part} at half"] = base - values(finer.half)
        if "space" in found:
            found["error"] = found["time"] + found["space"]
            found["size"] = own - found["error"]
        else:
            found["size"] = own
        return found

    def _of(self, rows: slice) -> dict[str, Array]:
        at_nodes = self._differences(self.at_nodes, rows)
        found = {}
        for name, values in self._differences(self.everywhere, rows).items():
            squares = np.square(values)
            nodal = np.abs(at_nodes[name]).max(axis=-1)
            sup = np.maximum(np.sqrt(squares.max(axis=-1)), nodal)
            found[name] = combined(sup, squares @ self.weights, nodal) ** 2
        for part, finer in self.parts.items():
            lacking = (found[part] - found.pop(f"{part} at half")) / (2**finer.strong - 1)
            found[f"lacking {part}"] = lacking
            for name in found.keys() & {part, "error"}:
                found[name] = found[name] + lacking
        return found

    def __call__(self) -> dict[str, Moments]:
        """Of shape (1 + population, norm)."""
        samples = len(self.runs[self.settings].state)
        found = [self._of(rows) for rows in blocks(samples, self.width, _ENTRIES)]
        return {name: Moments.of(np.concatenate([each[name] for each in found])) for name in found[0]}


def _weak(
    problem: Problem, parts: Mapping[str, Finer], runs: Mapping[Settings, _Integration]
) -> dict[str, Moments]:
    """The differences of each observable, sample by sample; and its own moments in the runs of each part."""
    results = {settings: run.observed() for settings, run in runs.items()}
    found: dict[str, Moments] = {}
    for number, observable in enumerate(problem.observables.values()):
        values = {key: each[number] for key, each in results.items()}
        gap: Callable[[Array], Array] = np.asarray
        if observable.is_position:
            gap = partial(shortest, problem.domain)
        differences = {}
        for part, finer in parts.items():
            lacking = gap(values[finer.half] - values[finer.full]) / (2**finer.weak - 1)
            differences[part] = gap(values[finer.base] - values[finer.full]) + lacking
            if not (observable.is_position and problem.domain.periodic):  # which is not unwrapped here
                runs_of_part = finer.base, finer.half, finer.full
                found[f"finer {part} {number}"] = Moments.of(
                    np.stack([values[run] for run in runs_of_part], axis=1)
                )
        if "space" in parts:
            differences["error"] = differences["time"] + differences["space"]
        found |= {f"weak {part} {number}": Moments.of(each) for part, each in differences.items()}
    return found


def compare(
    problem: Problem,
    settings: Settings,
    samples: range,
    observed: bool,
    tick: Callable[[], None] = lambda: None,
) -> Statistics:
    """Solve some samples and their finer runs side by side, and return the statistics of their differences.

    Args:
        problem: A problem with noise.
        settings: Those of the run to measure.
        samples: The numbers of the paths.
        observed: Whether to compare the observables too, for their weak errors.
        tick: Is called after each output time.

    Raises:
        NoReferenceError: If a finer run blows up, or may miss a pulse.
    """
    settings = replace(settings, samples=len(samples))
    parts, incomplete = telling_runs(problem, settings)
    normed = {"time": parts["time"]} if incomplete else parts
    if not observed:
        parts = normed
    wanted = dict.fromkeys(each for finer in parts.values() for each in (finer.base, finer.half, finer.full))
    runs = {each: _Integration(problem, each, samples, observed) for each in wanted}
    norms = _Norms(problem, settings, normed, runs)
    times = _times(problem, settings)
    course = []
    try:
        for t in times.tolist():
            for run in runs.values():
                run.go_to(t)
            course.append(norms())
            tick()
        if observed and problem.observables:
            for run in runs.values():
                run.go_to(problem.time[1])
    except BlowUpError as error:
        raise NoReferenceError(
            f"there is no error, since a finer run on the same paths failed: {error}"
        ) from None
    found = Statistics(facts={"error times": times})
    for name in course[0]:
        found.moments[f"strong {name}"] = Moments(*np.stack([each[name] for each in course], axis=1))
    if observed:
        found.moments |= _weak(problem, parts, runs)
    return found


class SampledNorms(NamedTuple):
    """The largest root mean square over time, of shape (1 + population, norm).

    Attributes:
        value: That root mean square.
        standard_error: How far sampling may have moved it. NaN for a single sample.
        resolution: How far the finer runs' own errors may have moved it.
    """

    value: Array
    standard_error: Array
    resolution: Array


class StrongError:
    """The strong error of an ensemble, from the `statistics` that `compare` gave for all its samples.

    Attributes:
        figures: The part in "time" and, unless it is `incomplete`, that in "space" and the whole "error".
        incomplete: Why there is only the part in time; otherwise empty.
        times: Those at which the error was taken.
        size: The same norms of the solution itself.
        method: The finer runs, in words.
    """

    def __init__(self, problem: Problem, settings: Settings, statistics: Statistics) -> None:
        self._moments = statistics.moments
        self.times = statistics.facts["error times"]
        self.size = self.in_time("size").max(axis=0)
        parts, self.incomplete = telling_runs(problem, settings)
        time = parts["time"].full
        self.method = f"the same paths with {time.stepper} at dt = {time.dt:g}"
        self.figures = {"time": self._figure("time", ["time"])}
        if "strong space" in self._moments:
            self.method += f", and at n = {parts['space'].full.n}"
            space = self._figure("space", ["space"])
            unseen = unseen_share(problem, parts["space"]) * space.value
            for name, figure in (("space", space), ("error", self._figure("error", ["time", "space"]))):
                self.figures[name] = figure._replace(resolution=figure.resolution + unseen)

    def in_time(self, name: str) -> Array:
        """The root mean square at each of `times`, of shape (time, 1 + population, norm)."""
        return np.sqrt(self._moments[f"strong {name}"].mean.clip(min=0))

    def _figure(self, name: str, parts: list[str]) -> SampledNorms:
        course = self.in_time(name)
        worst = course.argmax(axis=0)[None]
        value = course.max(axis=0)

        def in_root(change: Array) -> Array:
            """What a change in the mean square does to its root."""
            return np.take_along_axis(change, worst, axis=0)[0] / (2 * np.maximum(value, 1e-300))

        lacking = sum(in_root(np.abs(self._moments[f"strong lacking {part}"].mean)) for part in parts)
        standard_error = in_root(self._moments[f"strong {name}"].standard_error)
        return SampledNorms(value, standard_error, _DOUBT * lacking + ROUNDING * self.size)

    @property
    def relative(self) -> Array:
        return self.figures["error"].value / np.where(self.size > 0, self.size, np.nan)

    def roughness(self, row: int, column: int) -> str:
        """A warning, if the finer runs leave a tenth of the error in doubt."""
        value, _, resolution = (array[row, column] for array in self.figures["error"])
        if resolution <= value / 10 or value <= 10 * ROUNDING * self.size[row, column]:
            return ""
        return f"the {NORMS[column]} error is rough: the finer runs leave it in doubt by {resolution:.1e}."


def strong_error(problem: Problem, settings: Settings) -> StrongError:
    """The strong error of a whole ensemble, which is solved again in chunks of samples."""
    samples = range(settings.samples or 1)
    size = chunk_size(problem, settings, measured=True)
    statistics = Statistics()
    for first in samples[::size]:
        statistics.add(compare(problem, settings, samples[first : first + size], observed=False))
    return StrongError(problem, settings, statistics)
