"""Measures a run's observables while it is integrated."""

from collections.abc import Sequence

import numpy as np

from nfsolve.arrays import Array
from nfsolve.model.keys.observables import Observable
from nfsolve.observe import final
from nfsolve.observe.base import HELD, Meter, Observed, Subject
from nfsolve.observe.kinds import KINDS
from nfsolve.observe.space import Found
from nfsolve.stepping.base import Ode, Stepping


class Observer:
    """Measures observables as a run goes on. The driver calls it after each step.

    Args:
        subject: The run.
        ode: Its system, which gives the initial state.
        observables: What to measure.
        keep: Whether to keep the states at the `course_times`.

    Attributes:
        snapshots: Those states, on which `from_snapshots` can measure further observables.
    """

    def __init__(
        self, subject: Subject, ode: Ode, observables: Sequence[Observable], keep: bool = False
    ) -> None:
        self.subject = subject
        self.ode = ode
        self.observables = observables
        self.keep = keep
        self.snapshots: list[Array] = []
        self._meters: dict[Observable, Meter] = {}
        self._found: dict[Observable, list[Found]] = {}
        for observable in observables:
            if meter := KINDS[observable.kind].meter:
                self._meters[observable] = meter(subject, observable, ode.initial.size)
            elif observable.is_position and subject.domain.periodic and subject.problem.noise:
                self._meters[observable] = final.Laps(subject, observable, ode.initial.size)
            else:
                self._found[observable] = []
        self._times = np.array([ode.t0])
        if keep or self._found:
            self._times = final.course_times(subject)
        self._waiting = self._times[:0:-1].tolist()
        self._held = [ode.initial]
        self._measured = 0

    def __call__(self, stepping: Stepping) -> None:
        if stepping.t < stepping.t_old:
            return
        due = []
        while self._waiting and self._waiting[-1] <= stepping.t:
            due.append(self._waiting.pop())
        if due:
            self._held += list(self.subject.states(stepping, due, self.ode.initial.size))
            if len(self._held) * self.ode.initial.size >= HELD:
                self._measure()
        for meter in self._meters.values():
            meter(stepping)

    def _measure(self) -> None:
        if not self._held:
            return
        states = np.array(self._held)
        times = self._times[self._measured : self._measured + len(states)]
        for observable, found in self._found.items():
            found.append(final.measure(self.subject, observable, states, times, times == self.subject.end))
        if self.keep:
            self.snapshots += self._held
        self._measured += len(states)
        self._held = []

    def results(self) -> tuple[Observed, ...]:
        """One for each observable, once the integration has reached the end."""
        if not (self.observables or self.keep):
            return ()
        with np.errstate(all="ignore"):
            self._measure()
            results = {observable: meter.result() for observable, meter in self._meters.items()}
            for observable, found in self._found.items():
                results[observable] = final.conclude(self.subject, observable, self._times, found)
        return tuple(results[observable] for observable in self.observables)


def from_snapshots(subject: Subject, observable: Observable, snapshots: Array) -> Observed:
    """An observable of the final time, just as an observer of the run would have found it."""
    times = final.course_times(subject)
    with np.errstate(all="ignore"):
        found = final.measure(subject, observable, snapshots, times, times == subject.end)
        return final.conclude(subject, observable, times, [found])
