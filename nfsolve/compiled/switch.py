"""When the compiled path is taken.

It is bought once going without it has cost as much as it does, so that no process pays much more than twice the
least that it could. Costs are counted, never timed: the same script then switches at the same place every time.
Their unit is about a nanosecond.
"""

import importlib
import math
import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from nfsolve.errors import InputError

VARIABLE = "NFSOLVE_FAST"

#: Arrays of fewer values are left to NumPy and not counted, so small runs do not depend on what ran before.
_LEAST_SIZE = 1024
#: What it costs to load each library.
_PRICES = {"numba": 2.5e8, "ducc0": 1e7}
#: A loop is compiled after NumPy has done its work on this many values. That is cheap, for the result is kept on disk.
_LOOP_VALUES = 1 << 20


@dataclass
class Ledger:
    """What a process has done so far.

    Attributes:
        forgone: For each library, the work that it would have saved.
        values: For each loop, the number of values that it would have computed.
        seconds: The time spent on loading and compiling. It decides nothing.
    """

    forgone: Counter[str] = field(default_factory=Counter)
    values: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0


ledger = Ledger()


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


def least_size() -> float:
    """The size of array from which the compiled path is worth asking for."""
    forced = _forced()
    if forced is None:
        return _LEAST_SIZE
    if not forced:
        return math.inf
    for library in _PRICES:
        if not _is_installed(library):
            raise InputError(
                f"{VARIABLE}=1 needs {library}. Install nfsolve with the extra `fast`, or unset {VARIABLE}."
            )
    return 0


@contextmanager
def timed() -> Iterator[None]:
    """Around loading and compiling."""
    started = time.perf_counter()
    try:
        yield
    finally:
        ledger.seconds += time.perf_counter() - started


@cache
def _import(library: str) -> ModuleType | None:
    """None for one that is broken, as Numba is beside a NumPy that is too new for it."""
    try:
        with timed():
            return importlib.import_module(library)
    except (ImportError, OSError) as error:
        warnings.warn(
            f"{library} cannot be loaded ({error}), so this run is slower than it could be. "
            f"Install the extra `fast` again, or set {VARIABLE}=0.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None


def load(library: str, saving: float) -> ModuleType | None:
    """The library, if it has come to repay loading. Until then, the `saving` that it would bring now is counted."""
    forced = _forced()
    if forced is False or not _is_installed(library):
        return None
    ledger.forgone[library] += round(saving)
    if forced or ledger.forgone[library] >= _PRICES[library]:
        return _import(library)
    return None


class Loop:
    """A loop that may come to be compiled.

    Args:
        name: The same for all uses of the same code, which share their count.
        saving: The work that it saves for each value.
    """

    def __init__(self, name: str, saving: float) -> None:
        self.name = name
        self.saving = saving
        self._is_due = False

    def is_due(self, size: int) -> bool:
        """Whether this use, on `size` values, is to be compiled. If one is, all later ones are."""
        if not self._is_due:
            ledger.values[self.name] += size
            numba = load("numba", self.saving * size)
            if numba and not numba.config.DISABLE_JIT:
                self._is_due = ledger.values[self.name] >= _LOOP_VALUES or bool(_forced())
        return self._is_due


@cache
def fixed_loop(name: str) -> Callable[..., Any]:
    """One of the functions in `loops`, compiled."""
    with timed():
        from nfsolve.compiled.native import loops

        return loops.compiled(name)
