"""Draw a problem, ask nfsolve for an accuracy, and hold its figure against the truth."""

import signal
import time
import warnings
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from random import Random

import numpy as np

import nfsolve
from benchmarks.features import echo, low_rank, modes, spectral, threshold
from benchmarks.features.case import Case, thinned

FAMILIES = {low_rank: 58, modes: 19, spectral: 15, threshold: 5, echo: 3}  # per cent


def generate(seed: int, index: int) -> tuple[Case, float]:
    """A problem, and the accuracy to ask for."""
    random = Random(f"features {seed} {index}")
    accuracy = 10.0 ** -random.randint(3, 6)
    family = random.choices(list(FAMILIES), list(FAMILIES.values()))[0]
    return family.generate(random), accuracy


@dataclass
class Outcome:
    """`error` is the true sup error, and `uncertainty` that of the truth. What was not had is NaN."""

    kinds: list[str]
    accuracy: float
    estimate: float = np.nan
    error: float = np.nan
    uncertainty: float = np.nan
    seconds: float = np.nan
    n: int | None = None
    warning: str = ""

    @property
    def claimed(self) -> bool:
        return self.estimate <= self.accuracy

    @property
    def false(self) -> bool:
        return self.claimed and self.error - self.uncertainty > self.accuracy

    @property
    def reached(self) -> bool:
        return self.claimed and self.error + self.uncertainty <= self.accuracy

    @property
    def undecided(self) -> bool:
        return self.claimed and not self.false and not self.reached

    @property
    def understated(self) -> bool:
        return self.error - self.uncertainty > self.estimate


class OutOfTime(BaseException):
    """Not an Exception, so that the solver cannot take it for a failure of its own."""


@contextmanager
def cpu_limit(seconds: float):
    def stop(*_):
        raise OutOfTime(f"stopped after {seconds:g} CPU seconds")

    previous = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def true_error(case: Case, problem: nfsolve.Problem, solution: nfsolve.Solution) -> tuple[float, float]:
    """The sup error at the case's points, over the output times and the brief events, and its uncertainty."""
    runs = [solution]
    if len(case.events):
        events = np.unique(np.round(thinned(case.events, 40), 9))
        outputs = np.unique([0, *events, *(events[1:] + events[:-1]) / 2, solution.t[-1]])
        runs.append(nfsolve.solve(problem, **asdict(solution.settings) | {"outputs": outputs.tolist()}))
    times = np.concatenate([run.t for run in runs])
    computed = np.array([run(case.points, t) for run in runs for t in run.t])
    coarse, fine = case.truth(times, False), case.truth(times, True)
    differences = np.nan_to_num(np.abs(computed - fine), nan=np.inf)
    return differences.max(), np.abs(fine - coarse).max() + 1e-12 * max(np.abs(fine).max(), 1)


def examine(seed: int, index: int, limit: float) -> Outcome:
    """Judge one problem, and print a line on it. One that takes over `limit` CPU seconds is not reached."""
    case, accuracy = generate(seed, index)
    outcome = Outcome([*dict.fromkeys(kind for kind, _ in case.features), *case.traits], accuracy)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = time.process_time()
        try:
            with cpu_limit(limit):
                problem = nfsolve.Problem(**case.problem)
                solution = nfsolve.solve(problem, accuracy=accuracy)
        except (OutOfTime, nfsolve.InputError, nfsolve.BlowUpError) as failure:
            solution, outcome.warning = None, f"{type(failure).__name__}: {failure}"
        outcome.seconds = time.process_time() - started
        outcome.warning += " ".join(str(each.message) for each in caught)
        if solution is not None:
            outcome.estimate, outcome.n = solution.estimated_error, solution.settings.n
            outcome.error, outcome.uncertainty = true_error(case, problem, solution)
    verdicts = [word for word in ("reached", "false", "undecided", "understated") if getattr(outcome, word)]
    features = ", ".join(f"{kind} {each.shape} {each.width:.1e}" for kind, each in case.features)
    print(
        f"{index} {' '.join(verdicts).replace('false', 'FALSE') or 'missed'}: {features} ({', '.join(case.traits)}); "
        f"accuracy {accuracy:g}, estimate {outcome.estimate:.1e}, error {outcome.error:.1e} "
        f"± {outcome.uncertainty:.0e}; n = {outcome.n}, {outcome.seconds:.2f} s",
        *(["|", " ".join(outcome.warning.split())] if outcome.warning else []),
        flush=True,
    )
    return outcome
