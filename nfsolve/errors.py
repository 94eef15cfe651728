"""Failures that nfsolve names. Each message gives the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class NfsolveError(Exception):
    """Base class. The command line prints these without a traceback."""


class InputError(NfsolveError, ValueError):
    """A problem, setting or config that cannot be used. `path` holds the keys that lead to it."""

    def __init__(self, message: str, path: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.path = path

    def __str__(self) -> str:
        return f"{'.'.join(self.path)}: {self.message}" if self.path else self.message


class IncompatibleError(InputError):
    """Settings that are valid one by one but cannot run together. A sweep skips these."""


class BlowUpError(NfsolveError, ArithmeticError):
    """The time stepper could not reach the end of the time interval."""


class AccuracyWarning(UserWarning):
    """Something in the problem spoils the rate of convergence without stopping the run."""


@contextmanager
def under(*keys: str) -> Iterator[None]:
    """Attribute any InputError raised inside to the given keys."""
    try:
        yield
    except InputError as error:
        error.path = (*keys, *error.path)
        raise
