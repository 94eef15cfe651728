"""Failures that nfsolve names. Each message gives the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class NfsolveError(Exception):
    """Base class. The command line prints these without a traceback."""


class InputError(NfsolveError, ValueError):
    """A problem, setting or config that cannot be used.

    Args:
        message: The cause and the remedy.
        path: The keys that lead to the value at fault, such as `("kernel",)`.

    Example:
        >>> str(InputError("expected a number.", ("tau", "e")))
        'tau.e: expected a number.'
    """

    def __init__(self, message: str, path: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.path = path

    def __str__(self) -> str:
        if not self.path:
            return self.message
        return f"{'.'.join(self.path)}: {self.message}"


class IncompatibleError(InputError):
    """Settings that are valid one by one but cannot run together. A sweep skips these."""


class BlowUpError(NfsolveError, ArithmeticError):
    """The time stepper could not reach the end of the time interval. The message says how far it got.

    Example:
        >>> import nfsolve
        >>> explosive = nfsolve.Problem(domain={"ring": [0, 1]}, time=9, kernel=1, firing_rate="u^2", initial=2)
        >>> try:
        ...     nfsolve.solve(explosive, scheme="fe-collocation", n=4)
        ... except nfsolve.BlowUpError:
        ...     print("no solution that long")
        no solution that long
    """


class AccuracyWarning(UserWarning):
    """Something spoils the accuracy without stopping the run, such as a kernel narrower than the grid.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", AccuracyWarning)  # inside this block, it stops the run
    """


@contextmanager
def under(*keys: str) -> Iterator[None]:
    """Attribute any InputError raised inside to the given keys."""
    try:
        yield
    except InputError as error:
        error.path = (*keys, *error.path)
        raise


class Diagnosis(NamedTuple):
    """The text of a warning, and its topic. Warnings with the same topic differ only in their numbers."""

    topic: tuple[str, str]
    text: str
