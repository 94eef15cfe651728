"""Python functions to machine code, through Numba and the cache.

Numba's own cache needs a source file and a folder that it can write to, has no checksums, and shares an index
between the processors of a cluster. So its results are stored here instead. That rests on `Dispatcher._cache` and on
`CompileResult._reduce` and `_rebuild`, which are undocumented; should they change, nothing is cached.
"""

import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FunctionType
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.core.registry import cpu_target

from nfsolve.compiled import cache as disk


def array(dimensions: int, *, written: bool = False) -> Any:
    """The type of an argument with any strides. The loops need its last axis to be contiguous, and do not check."""
    return numba.types.Array(numba.float64, dimensions, "A", readonly=not written)


class _Cache(caching.NullCache):
    """What a Numba function asks before it compiles, and tells afterwards."""

    def __init__(self, key: str) -> None:
        self.key = key

    def load_overload(self, signature: Any, context: Any) -> Any:
        if content := disk.read(self.key):
            with suppress(Exception):
                return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            disk.write(self.key, serialize.dumps(result._reduce()))


def compile_function(
    function: Any, types: Sequence[Any], source: str = "", fastmath: Sequence[str] = ()
) -> Callable[..., Any]:
    """A function of this package, or one generated from `source`, for arguments of the given types."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = numba.__version__, llvmlite.__version__
    key = disk.key_of(processor, versions, function.__name__, source, list(map(str, types)))
    # Code from several processes meets in one, so each function needs a symbol of its own.
    renamed = FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ = f"{function.__name__}_{key}"
    dispatcher = numba.njit(renamed, error_model="numpy", fastmath=set(fastmath) or False, _nrt=False)
    dispatcher._cache = _Cache(key)
    dispatcher.compile(tuple(types))
    dispatcher.disable_compile()
    return dispatcher
