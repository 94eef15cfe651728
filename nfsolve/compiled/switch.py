"""When the compiled path is taken.

Like a thing that is rented until the rent has come to its price, each part is taken up once going without it has cost
as much as loading or compiling it does. Costs are counted, never timed, so the machine's load decides nothing.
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
from functools import cache, cached_property
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from nfsolve.compiled import cache as disk
from nfsolve.errors import InputError, NfsolveError

VARIABLE = "NFSOLVE_FAST"

#: Arrays of fewer values are left to NumPy and not counted, so small runs do not depend on what ran before.
_LEAST_SIZE = 1024
#: What it costs to load each library.
_PRICES = {"numba": 2.5e8, "ducc0": 1e7}


@dataclass
class Ledger:
    """What a process has done so far.

    Attributes:
        forgone: For each library, the work that it would have saved.
        spent: The prices of the loops that were compiled.
        due: The names of the loops that are taken up.
        seconds: The time spent on loading and compiling. It decides nothing.
    """

    forgone: Counter[str] = field(default_factory=Counter)
    spent: float = 0.0
    due: set[str] = field(default_factory=set)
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
def _timed() -> Iterator[None]:
    started = time.perf_counter()
    try:
        yield
    finally:
        ledger.seconds += time.perf_counter() - started


@contextmanager
def compiling() -> Iterator[None]:
    """Around each use of `native`, which a later Numba might refuse."""
    try:
        with _timed():
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise NfsolveError(
            f"the installed Numba could not compile a loop ({type(error).__name__}). Set {VARIABLE}=0 to do without it."
        ) from error


@cache
def _import(library: str) -> ModuleType | None:
    """None for one that is broken, as Numba is beside a NumPy that is too new for it."""
    try:
        with _timed():
            return importlib.import_module(library)
    except (ImportError, OSError) as error:
        warnings.warn(
            f"{library} cannot be loaded ({error}), so this run is slower than it could be. "
            f"Install the extra `fast` again, or set {VARIABLE}=0.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None


def _is_wanted(library: str, saving: float) -> bool:
    """Whether the library has come to repay loading, with this further `saving` that it would bring."""
    forced = _forced()
    if forced is False or not _is_installed(library):
        return False
    ledger.forgone[library] += round(saving)
    return forced or ledger.forgone[library] >= _PRICES[library]


def ducc(saving: float) -> ModuleType | None:
    """The library ducc0, or None while SciPy is to do its work."""
    if _is_wanted("ducc0", saving):
        return _import("ducc0")
    return None


class Loop:
    """A loop that may come to be compiled.

    Args:
        name: The same for all uses of the same code.
        saving: The work that it saves for each value.
        price: What compiling it costs, if it is not in the cache.
    """

    def __init__(self, name: str, saving: float, price: float) -> None:
        self._name = name
        self._saving = saving
        self._price = price
        self._is_due = False

    def is_due(self, size: int) -> bool:
        """Whether this use, on `size` values, is to be compiled. If one is, all later ones are."""
        if not self._is_due:
            if self._name in ledger.due:
                self._is_due = _forced() is not False
            elif _is_wanted("numba", self._saving * size):
                self._is_due = self._take_up()
        return self._is_due

    @cached_property
    def _cost(self) -> float:
        if _forced() or disk.has_note(self._name):
            return 0.0
        return self._price

    def _take_up(self) -> bool:
        """All loops pay from one purse: those that save little would never be compiled on their own."""
        if self._cost and ledger.forgone["numba"] < _PRICES["numba"] + ledger.spent + self._cost:
            return False
        numba = _import("numba")
        if not numba or numba.config.DISABLE_JIT:
            return False
        ledger.spent += self._cost
        ledger.due.add(self._name)
        disk.note(self._name)
        return True


@cache
def fixed_loop(name: str) -> Callable[..., Any]:
    """One of the functions in `loops`, compiled."""
    with compiling():
        from nfsolve.compiled.native import loops

        return loops.compiled(name)


def clock() -> float:
    """Seconds, on a clock that stands still while libraries are loaded and loops compiled."""
    return time.perf_counter() - ledger.seconds
