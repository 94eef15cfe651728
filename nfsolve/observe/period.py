"""A period: the mean time in which a formula, at one point, repeats its pattern of peaks or of crossings."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.model.equation import field_symbol
from nfsolve.model.keys.observables import Observable
from nfsolve.observe.base import COURSE_TIMES, HALVINGS_TO_ROUNDING, HELD, JITTER, Observed, Subject
from nfsolve.observe.detail import TOO_DETAILED, resolving_times
from nfsolve.observe.recent import DEGREE, around, interpolate
from nfsolve.observe.space import NOT_FINITE
from nfsolve.spaces.cells import subdivide
from nfsolve.stepping.base import Stepping
from nfsolve.stepping.steppers import STEPPERS

#: A swing under this fraction of the largest is no part of the pattern.
_FAINT = 1e-4
#: With noise, a swing under this fraction is taken for the noise's own.
_WIGGLE = 0.25
#: An oscillation with a period of fewer fixed steps is an artefact of the stepper.
_FEWEST_STEPS = 4
#: Two unrelated frequencies nearly repeat after many peaks, to about 1 / their number. So a cycle with more peaks or
#: crossings than this must repeat more closely, by the square of their number.
_FEW_PER_CYCLE = 12
#: Cycles that differ by less than this fraction count as equal, and no longer pattern is sought.
_ALIKE = 1e-3
#: Cycles that differ by more than this fraction have no period.
_IRREGULAR = 0.05
#: Several events count as one cycle only if that makes the cycles this many times more alike.
_CLEARLY = 10
#: A fraction of a cycle is the period if the signal repeats after it to within this many times its own error.
_WITHIN_ERROR = 3

Formula = Callable[[Array, Array], Array]


class _Signal:
    """The formula as a function of time. The fields at the point are polynomials on each `degree` gaps."""

    def __init__(self, times: Array, fields: Array, degree: int, formula: Formula) -> None:
        self.formula = formula
        self.edges = times[::degree]
        groups = degree * np.arange(len(self.edges) - 1)[:, None] + np.arange(degree + 1)
        self.nodes = times[groups]
        self.differences = fields[groups]  # Newton's, of shape (group, order, field)
        for order in range(1, degree + 1):
            gaps = self.nodes[:, order:] - self.nodes[:, :-order]
            self.differences[:, order:] = np.diff(self.differences[:, order - 1 :], axis=1) / gaps[..., None]

    def fields(self, t: Array) -> Array:
        group = np.clip(np.searchsorted(self.edges, t) - 1, 0, len(self.nodes) - 1)
        factors = np.cumprod(t[:, None] - self.nodes[group, :-1], axis=1)
        differences = self.differences[group]
        return differences[:, 0] + np.einsum("to,tof->tf", factors, differences[:, 1:])

    def __call__(self, t: Array) -> Array:
        return self.formula(self.fields(t), t)


def _bisect(is_past: Callable[[Array], Array], early: Array, late: Array) -> Array:
    for _ in range(HALVINGS_TO_ROUNDING):
        middle = (early + late) / 2
        past = is_past(middle)
        early = np.where(past, early, middle)
        late = np.where(past, middle, late)
    return (early + late) / 2


def _peaks(values: Array, least: float) -> tuple[Array, Array]:
    """The samples that stand above both sides by `least`, and the lowest one before each."""
    moving = np.flatnonzero(np.diff(values))
    turns = moving[1:][np.diff(np.sign(np.diff(values)[moving])) != 0]
    peaks = []
    troughs = []
    low = high = 0
    rising = False
    for i in [*turns.tolist(), len(values) - 1]:
        if rising and values[i] > values[high]:
            high = i
        elif rising and values[i] < values[high] - least:
            peaks.append(high)
            troughs.append(low)
            rising = False
            low = i
        elif not rising and values[i] < values[low]:
            low = i
        elif not rising and values[i] > values[low] + least:
            rising = True
            high = i
    return np.array(peaks, int), np.array(troughs, int)


class _Cycles(NamedTuple):
    """The times at which successive cycles start, by what fraction they differ, and how many events each has."""

    misfit: float
    starts: Array
    events: int


def _cycles(times: Array, heights: Array, is_noisy: bool) -> _Cycles | None:
    """The shortest pattern in some events. Their heights, as fractions of the swing, may decay or grow steadily."""
    misfits = {}
    for count in range(1, (len(times) - 1) // 2 + 1):
        lengths = times[count:] - times[:-count]
        changes = heights[count:] - heights[:-count]
        uneven = count * np.ptp(lengths) / lengths.mean() / 2
        if count <= _FEW_PER_CYCLE:
            wavering = max(min(changes[i::count].max(), -changes[i::count].min()) for i in range(count))
            misfits[count] = max(uneven, wavering)
        else:
            misfits[count] = max(uneven, np.abs(changes).max()) * (count / _FEW_PER_CYCLE) ** 2
        if misfits[count] <= _ALIKE / _CLEARLY:
            break
    if not misfits:
        return None
    enough = max(_ALIKE, min(_CLEARLY * min(misfits.values()), _IRREGULAR), min(misfits.values()))
    if is_noisy:  # a few long cycles may be alike by chance
        enough = max(_IRREGULAR, _CLEARLY * min(misfits.values()))
    count = min(count for count, misfit in misfits.items() if misfit <= enough)
    return _Cycles(misfits[count], times[(len(times) - 1) % count :: count], count)


def _patterns(
    signal: Callable[[Array], Array], times: Array, least: float, is_noisy: bool
) -> list[_Cycles | None]:
    """The cycles of the peaks, which suit a damped oscillation, and of the rises, which suit a flat top."""
    values = signal(times)
    peaks, troughs = _peaks(values, least)
    if len(peaks) < 3:
        return []
    nudge = 1e-3 * (times[peaks + 1] - times[peaks - 1])
    tops = _bisect(lambda t: signal(t + nudge) < signal(t - nudge), times[peaks - 1], times[peaks + 1])
    heights = np.maximum(signal(tops), values[peaks]) / np.ptp(values)
    level = (values[peaks[-2:]].max() + values[troughs[-2:]].min()) / 2
    through = (values[troughs] <= level) & (values[peaks] > level)
    ups = np.flatnonzero((values[:-1] <= level) & (values[1:] > level))
    ups = ups[np.searchsorted(ups, peaks[through]) - 1]
    rises = _bisect(lambda t: signal(t) > level, times[ups], times[ups + 1])
    return [_cycles(tops, heights, is_noisy), _cycles(rises, heights[through], is_noisy)]


def _upside_down(signal: _Signal, t: Array) -> Array:
    return -signal(t)


def _repeats(signal: _Signal, times: Array, cycles: _Cycles, error: Callable[[Array], Array]) -> int:
    """How often the signal repeats within a cycle, as far as its `error` at given times can tell.

    Steps fall differently on successive periods, and may fall alike on every third. That is no longer period.
    """
    start, end = cycles.starts[-2:]
    edges = np.union1d([start, end], times[(times > start) & (times < end)])
    t = (edges[1:] + edges[:-1]) / 2
    values = signal(t)

    def misfit(shift: float) -> float:
        return float(np.average(np.abs(signal(t - shift) - values), weights=np.diff(edges)))

    allowed = _WITHIN_ERROR * (misfit(end - start) + np.average(error(t), weights=np.diff(edges)))
    allowed = min(
        allowed, _IRREGULAR * np.average(np.abs(values - np.median(values)), weights=np.diff(edges))
    )
    return next(
        (parts for parts in range(cycles.events, 1, -1) if misfit((end - start) / parts) <= allowed), 1
    )


class Period:
    """The `Meter` of a period.

    It keeps the fields at the point: at the ends of fixed steps, or at enough times in an adaptive step to determine
    the stepper's interpolant.

    Args:
        subject: The run.
        observable: What to measure.
        size: That of a flat state.
    """

    def __init__(self, subject: Subject, observable: Observable, size: int) -> None:
        self.subject = subject
        self.observable = observable
        self.size = size
        self.at_point, self.formula = subject.probe(observable)
        self.degree = DEGREE
        self.per_step = 1
        if not subject.settings.dt:
            self.degree = self.per_step = STEPPERS[subject.settings.stepper].order
        self.times: list[float] = []
        self.held: list[Array] = []
        self.fields: list[Array] = []
        self.sizes = np.zeros(())

    def __call__(self, stepping: Stepping) -> None:
        if stepping.t <= self.observable.since:
            return
        times = [stepping.t]
        if self.per_step > 1:
            start = self.times[-1] if self.times else max(stepping.t_old, self.observable.since)
            if stepping.t - start < 1e-11 * abs(stepping.t):  # a step onto a jump: the next one takes it in
                return
            times = np.linspace(start, stepping.t, self.per_step + 1).tolist()
            if self.times:
                del times[0]
        self.times += times
        self.held += list(self.subject.states(stepping, times, self.size))
        if len(self.held) * self.size >= HELD:
            self._probe()

    def _probe(self) -> None:
        if self.held:
            times = np.array(self.times[-len(self.held) :])
            states, _ = self.subject.rows(self.observable, np.array(self.held), times)
            self.sizes = np.maximum(self.sizes, np.abs(states).max(axis=(0, 2)))
            self.fields.append(self.at_point(states).reshape(len(times), -1, states.shape[1]))
            self.held = []

    def _variables(self, signal: _Signal, t: Array) -> dict[str, Array]:
        fields = {field_symbol(i): values for i, values in enumerate(signal.fields(t).T)}
        point = zip(self.subject.domain.names("x"), map(np.array, self.observable.at), strict=True)
        return fields | dict(point) | {"t": t}

    def _starts(self, knots: Array, at_knots: Array) -> Array | str:
        """The times at which the cycles of one sample start, or why there are none."""
        signal = _Signal(knots, at_knots, self.degree, self.formula)
        times = resolving_times(self.observable.formula, partial(self._variables, signal), knots, 1)
        if times is None:
            return TOO_DETAILED
        fields = signal.fields(times)
        values = self.formula(fields, times)
        if not np.isfinite(values).all():
            return NOT_FINITE
        noise = 0.0
        for nudge in np.diag(self.subject.jitter(self.sizes)):
            noise += float(np.median(np.nan_to_num(np.abs(self.formula(fields + nudge, times) - values))))
        is_noisy = bool(self.subject.problem.noise)
        least = max(noise, (_WIGGLE if is_noisy else _FAINT) * float(np.ptp(values)))
        # Between its ends, a step at the limit of stability strays much further.
        at_ends = values[np.isin(times, knots[:: self.per_step]) | ~np.isin(times, knots)]
        if not (len(_peaks(at_ends, least)[0]) and len(_peaks(-at_ends, least)[0])):
            return f"nothing oscillates from t = {self.observable.since:g} on, beyond the stepper's own error"
        signals = signal, partial(_upside_down, signal)
        found = [cycles for each in signals for cycles in _patterns(each, times, least, is_noisy) if cycles]
        if not found:
            return f"there are too few cycles from t = {self.observable.since:g} on; it takes three peaks"
        cycles = min(found, key=lambda cycles: cycles.misfit)
        if cycles.misfit > _IRREGULAR:
            return f"the oscillation does not repeat: its cycles differ by {min(cycles.misfit, 1):.0%}"

        def error(t: Array) -> Array:
            """An adaptive stepper's tolerance; or how much it matters which fixed steps are joined."""
            if self.per_step > 1:
                return np.full(len(t), noise / JITTER)
            stencils = around(np.searchsorted(knots, t) - 1, DEGREE + 1, len(knots))
            return np.abs(self.formula(interpolate(knots, at_knots, stencils, t), t) - signal(t))

        parts = _repeats(signal, times, cycles, error)
        starts = subdivide(cycles.starts, parts)
        too_short = np.diff(starts).mean() < _FEWEST_STEPS * (self.subject.settings.dt or 0)
        if too_short and len(times) == len(knots):
            return "what oscillates is the stepper, within a few steps of `dt`"
        return starts

    def result(self) -> Observed:
        self._probe()
        count = len(self.times) - (len(self.times) - 1) % self.degree
        times = np.array(self.times[:count])
        samples = self.size // (self.subject.problem.size * len(self.subject.space.nodes))
        values, drift = np.full((2, samples, 1), np.nan)
        reasons = np.full(samples, "the stretch from `from` to the end has too few steps", object)
        marks = np.linspace(self.observable.since, self.subject.end, COURSE_TIMES)
        course = np.full((len(marks), samples, 1), np.nan)
        if count <= self.degree:
            return Observed(values, reasons, drift, values, marks, course)
        for sample, fields in enumerate(np.concatenate(self.fields)[:count].swapaxes(0, 1)):
            starts = self._starts(times, fields)
            if isinstance(starts, str):
                reasons[sample] = starts
                continue
            reasons[sample] = ""
            lengths = np.diff(starts)
            half = len(lengths) // 2
            values[sample] = lengths.mean()
            drift[sample] = abs(lengths[-half:].mean() - lengths[:half].mean())
            within = (marks >= starts[0]) & (marks < starts[-1])
            course[within, sample, 0] = lengths[np.searchsorted(starts, marks[within], side="right") - 1]
        return Observed(values, reasons, drift, values, marks, course)
