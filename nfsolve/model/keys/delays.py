"""The key `delay`: how long a signal takes from y to x, for each kernel."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError, under
from nfsolve.model.equation import Equation
from nfsolve.model.keys.definitions import INTEGRAL
from nfsolve.model.terms import Kernel
from nfsolve.text import keyed


class Delay(Kernel):
    """τ(x, y), given like a kernel."""

    pole = None

    @property
    def constant(self) -> float | None:
        """The delay if it is the same for all x and y; else None."""
        if self.expression is None or self.expression.symbols:
            return None
        return float(self.expression.value)

    def checked(self, values: Array) -> Array:
        """Return values of the delay, or refuse them if any is negative or not finite."""
        if not np.isfinite(values).all():
            raise InputError(
                f"'{self.text}' is not finite for some x and y. A delay must be: look for a speed of 0.",
                self.key,
            )
        if values.min(initial=0) < 0:
            raise InputError(
                f"'{self.text}' is negative for some x and y, down to {values.min():.3g}, so the field would depend "
                "on its future. Use the distance r, not the offset d, and a positive speed.",
                self.key,
            )
        return values


@lru_cache(maxsize=64)
def delay_span(delay: Delay) -> tuple[float, float]:
    """Roughly, the shortest and the longest delay."""
    domain = delay.domain
    x = np.concatenate([domain.probes(48), domain.landmarks(9)])
    values = delay.checked(delay.roughly(x[:, None], x[None]))
    return float(values.min()), float(values.max())


def _entry(
    value: Any, key: tuple[str, ...], names: Sequence[Sequence[str]], noun: str
) -> tuple[tuple[str, ...], Any]:
    """The part of `delay` for the kernel with this key, and the keys that lead to it. None if it has no part."""
    path: tuple[str, ...] = ("delay",)
    for name, options in zip(key[1:], names, strict=False):
        if not isinstance(value, Mapping):
            break
        with under(*path):
            value = keyed(value, options, noun).get(name)
        path += (name,)
    if isinstance(value, Mapping):
        raise InputError(
            "expected one formula, such as r / 2. A mapping must be shaped like the kernels'.", path
        )
    return path, value


def attach_delays(
    value: Any,
    kernels: Sequence[Kernel],
    populations: Sequence[str],
    build: Callable[[tuple[str, ...], Any], Delay],
) -> list[Delay]:
    """Give each of a problem's kernels its delay, unless that is zero. Return the delays."""
    built: dict[tuple[str, ...], Delay] = {}
    named = [kernel.key[1] for kernel in kernels if kernel.key[0] == "kernels"]
    if not kernels:
        raise InputError(
            f"there is no kernel to delay. Name one under `kernels`; {INTEGRAL}(g) has none.", ("delay",)
        )
    for kernel in kernels:
        if named:
            path, source = _entry(value, kernel.key, [named], "kernel")
        else:
            key = kernel.key
            if len(key) == 1 and populations:  # one population, whose kernel is given plainly
                key += (*populations, *populations)
            path, source = _entry(value, key, [populations, populations], "population")
        if source is None:
            continue
        if path not in built:
            with under(*path):
                built[path] = build(path, source)
        if delay_span(built[path])[1] > 0:
            kernel.delay = built[path]
    return list(built.values())


def require_shallow(equation: Equation) -> None:
    """Refuse a delayed integral whose integrand holds another delayed integral."""
    reaches_back: set[str] = set()
    for name, (kernel, integrand) in equation.integrals.items():
        if kernel.delay and reaches_back.intersection(integrand.others):
            raise InputError(
                f"the integrand of {kernel.key[-1]} holds a delayed integral, and cannot be delayed again. "
                "Give the inner one a field of its own, or delay only one of the two kernels.",
                ("delay",),
            )
        if kernel.delay or reaches_back.intersection(integrand.others):
            reaches_back.add(name)
