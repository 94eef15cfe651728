"""Whether a run takes the compiled path.

The choice depends on the size of the run, on NFSOLVE_FAST and on what is installed. It does not depend on the cache,
on a clock or on earlier runs, so the same run always gives the same last digits.
"""

import importlib
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from nfsolve.errors import InputError

VARIABLE = "NFSOLVE_FAST"

#: A function in machine code.
Loop = Callable[..., Any]

#: Smaller arrays are left to NumPy and SciPy: the overhead of a call, some microseconds, is then most of its cost.
LEAST_SIZE = 1024
#: Loops are compiled from this product of unknowns and evaluations on. They save about 7 ns on each, so such a run
#: gains 0.7 s. Loading them takes 0.25 s, and compiling them, which is done once for a model, 2 s.
LEAST_WORK = 1e8
#: Assumed where the caller has no estimate. It is what `rk45` is expected to need for ten time constants at 1e-8.
TYPICAL_EVALUATIONS = 1000


@dataclass
class _Process:
    """What has happened in this process.

    Attributes:
        loading_seconds: The time spent on importing libraries and compiling loops.
        warned: The topics of the warnings that were given.
    """

    loading_seconds: float = 0.0
    warned: set[str] = field(default_factory=set)


_process = _Process()


@cache
def _is_installed(library: str) -> bool:
    return find_spec(library) is not None


def _forced() -> bool | None:
    """The path that the environment asks for, if any."""
    given = os.environ.get(VARIABLE, "").strip()
    if not given:
        return None
    if given not in ("0", "1"):
        raise InputError(
            f"{VARIABLE} is {given!r}. Set it to 1 for the compiled path or 0 for NumPy's, "
            "or unset it to leave the choice to nfsolve."
        )
    return given == "1"


def least_size(evaluations: float = TYPICAL_EVALUATIONS) -> float:
    """The size of array from which a run uses compiled loops; infinite if it uses none.

    Args:
        evaluations: How often the run is expected to evaluate its right-hand side.
    """
    forced = _forced()
    if forced:
        for library in ("numba", "ducc0"):
            if not _is_installed(library):
                raise InputError(
                    f"{VARIABLE}=1 needs {library}. Install nfsolve with the extra `fast`, or unset {VARIABLE}."
                )
        return 0
    if forced is None and _is_installed("numba"):
        return max(LEAST_SIZE, LEAST_WORK / evaluations)
    return math.inf


def ducc(size: int) -> ModuleType | None:
    """The library ducc0, if it is to transform an array of this size. It loads in 10 ms, so no run is too short."""
    forced = _forced()
    if forced or (forced is None and size >= LEAST_SIZE):
        return _import("ducc0")
    return None


def try_compiling(build: Callable[[], Loop]) -> Loop | None:
    """The loop that `build` imports from `native` and compiles, or None if Numba cannot do that."""
    numba = _import("numba")
    if not numba:
        return None
    try:
        with _loading():
            return None if numba.config.DISABLE_JIT else build()
    except (MemoryError, RuntimeWarning):  # the latter where warnings are errors
        raise
    except Exception as error:  # a later Numba may refuse in any way
        warn_once(
            "compiling",
            f"the installed Numba could not compile a loop ({type(error).__name__}), so NumPy does its work, "
            f"more slowly. Install another version of Numba, or set {VARIABLE}=0.",
        )
        return None


@cache
def _import(library: str) -> ModuleType | None:
    """None if it is missing; or broken, as Numba is beside a NumPy that is too new for it."""
    if not _is_installed(library):
        return None
    try:
        with _loading():
            return importlib.import_module(library)
    except (ImportError, OSError) as error:
        warn_once(
            library,
            f"{library} cannot be loaded ({error}), so this run is slower than it could be. "
            f"Install the extra `fast` again, or set {VARIABLE}=0.",
        )
        return None


def warn_once(topic: str, message: str) -> None:
    """Give a RuntimeWarning, unless this process has given one on the topic."""
    if topic not in _process.warned:
        _process.warned.add(topic)
        warnings.warn(message, RuntimeWarning, stacklevel=2)


@contextmanager
def _loading() -> Iterator[None]:
    started = time.perf_counter()
    try:
        yield
    finally:
        _process.loading_seconds += time.perf_counter() - started


def clock() -> float:
    """Seconds, on a clock that stands still while libraries are loaded and loops compiled."""
    return time.perf_counter() - _process.loading_seconds
