"""The table of the kinds of observable. A new kind is one entry in `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from nfsolve.formulas.derivatives import switches
from nfsolve.geometry.domains import Domain
from nfsolve.model.keys import observables
from nfsolve.model.keys.observables import Observable
from nfsolve.observe import space
from nfsolve.observe.base import Meter, Subject
from nfsolve.observe.period import Period
from nfsolve.observe.space import Measure, on_cells
from nfsolve.observe.speed import Speed


class Floor(NamedTuple):
    """The relative error of a measurement itself, which no grid removes. By default, accumulated rounding.

    Attributes:
        line: On an interval or a ring.
        sheet: On a sheet or a surface, where halving stops at `space.FINE`.
        jump: The same for a formula that jumps, or is flat at the level. A cut is then only of first order.
        path: For the length of a path on a surface, what the check of its points leaves.
    """

    line: float = 1e-12
    sheet: float = 1e-12
    jump: float = 1e-12
    path: float = 0.0


@dataclass(frozen=True)
class Kind:
    """A kind of observable. It has either a `measure` or a `meter`.

    Attributes:
        measure: For one that is taken at the final time, its value on given states.
        meter: For one that is taken over a stretch of time, the class that follows the steps. It takes `from`.
        options: The keys that it takes, among `level`, `at` and `from`.
        floor: The error of the measurement.
        is_position: Whether it is a point of the domain.
        is_size: Whether it is the length or area of a region. An empty region then counts as 0 in its drift.
        is_extreme: Whether it is a largest or least value, which sticks to a node of linear elements.
    """

    measure: Measure | None = None
    meter: Callable[[Subject, Observable, int], Meter] | None = None
    options: tuple[str, ...] = ()
    floor: Floor = Floor()  # noqa: RUF009
    is_position: bool = False
    is_size: bool = False
    is_extreme: bool = False


KINDS = {
    "value": Kind(space.at_point, options=("at",)),
    "max": Kind(on_cells(space.maximum), is_extreme=True),
    "min": Kind(on_cells(space.minimum), is_extreme=True),
    "integral": Kind(on_cells(space.integral), floor=Floor(line=1e-10, sheet=1e-8, jump=1e-5)),
    "width": Kind(
        on_cells(space.width), options=("level",), floor=Floor(sheet=2e-9, jump=1e-3), is_size=True
    ),
    "position": Kind(
        on_cells(space.position), options=("level",), floor=Floor(sheet=2e-8, jump=1e-3), is_position=True
    ),
    "speed": Kind(meter=Speed, options=("level", "from"), floor=Floor(sheet=1e-6, jump=1e-3, path=2e-4)),
    "period": Kind(meter=Period, options=("at", "from")),
}
observables.KINDS.update(KINDS)


def measuring_error(domain: Domain, observable: Observable, scale: float) -> float:
    """The absolute error of the measurement itself, for an observable of the size `scale`."""
    kind = KINDS[observable.kind]
    if domain.dimension == 1:
        return kind.floor.line * scale
    if switches(observable.formula):
        return kind.floor.jump * scale
    if domain.dimension > 2 and kind.floor.path:
        return kind.floor.path * scale
    return kind.floor.sheet * (domain.measure if kind.is_size else scale)
