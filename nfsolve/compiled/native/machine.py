"""Compiles Python functions with Numba, and keeps the machine code in nfsolve's cache.

Numba's own cache needs a source file and a folder that it can write to, has no checksums, and shares an index
between the processors of a cluster. Replacing it takes undocumented parts of Numba, which only `_Cache` and
`_compile_cached` use. If they have changed, the function is compiled without a cache.
"""

import pickle
from collections.abc import Sequence
from types import FunctionType
from typing import Any

import llvmlite
import numba

from nfsolve.compiled import cache as disk
from nfsolve.compiled.switch import Loop, warn_once


def array(dimensions: int, *, written: bool = False) -> Any:
    """The type of an argument with any strides. The loops need its last axis to be contiguous, and do not check."""
    return numba.types.Array(numba.float64, dimensions, "A", readonly=not written)


class _Cache:
    """Takes the place of a dispatcher's cache. Numba calls `load_overload`, and `save_overload` if it compiled."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.was_asked = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        self.was_asked = True
        if content := disk.read(self.key):
            return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        disk.write(self.key, dumps(result._reduce()))


def _compile_cached(function: Any, types: tuple[Any, ...], source: str, options: dict[str, Any]) -> Loop:
    from numba.core.registry import cpu_target

    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = numba.__version__, llvmlite.__version__
    key = disk.key_of(processor, versions, function.__name__, source, list(map(str, types)))
    # Code from several processes meets in one, so each function needs a symbol of its own.
    renamed = FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ = f"{function.__name__}_{key}"
    dispatcher = numba.njit(renamed, _nrt=False, **options)
    dispatcher._cache = cache = _Cache(key)
    dispatcher.compile(types)
    dispatcher.disable_compile()
    if not cache.was_asked:
        raise AttributeError("Numba no longer reads Dispatcher._cache")
    return dispatcher


def compile_function(
    function: Any, types: Sequence[Any], source: str = "", fastmath: Sequence[str] = ()
) -> Loop:
    """Compile a function, or load it from the cache.

    Args:
        function: One of this package, or one that was generated.
        types: Numba's types of its arguments.
        source: The text that it was generated from, if it was.
        fastmath: LLVM's fast-math flags to allow.
    """
    options = {"error_model": "numpy", "fastmath": set(fastmath) or False}
    try:
        return _compile_cached(function, tuple(types), source, options)
    except MemoryError:
        raise
    except Exception as error:
        loop = numba.njit([tuple(types)], **options)(function)
        warn_once(
            "cache",
            f"nfsolve's cache does not work with Numba {numba.__version__} ({type(error).__name__}), so each process "
            "compiles its loops again, which takes seconds. Install an earlier Numba to avoid that.",
        )
        return loop
