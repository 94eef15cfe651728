"""The table of domains, and the reader of the keys `domain` and `distance`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from nfsolve.errors import InputError, under
from nfsolve.geometry.domains import BOXES, Domain, read_box
from nfsolve.geometry.surfaces import read_mesh, read_sphere
from nfsolve.text import choose, keyed, show

#: Each makes a domain from what the user gave for its size, the parameters, and whether distance is geodesic.
DOMAINS: dict[str, Callable[[Any, Mapping[str, float], bool], Domain]] = {
    **{kind: partial(read_box, kind) for kind in BOXES},
    "sphere": read_sphere,
    "mesh": read_mesh,
}
DISTANCES = ("geodesic", "euclidean")


def read_domain(value: Any, distance: Any, parameters: Mapping[str, float]) -> Domain:
    with under("distance"):
        geodesic = choose(distance, DISTANCES, "distance") == "geodesic"
    with under("domain"):
        if not isinstance(value, Mapping) or len(value) != 1:
            raise InputError(
                f"expected one kind and its size, such as {{interval: [-1, 1]}}, not {show(value)}."
            )
        ((kind, size),) = keyed(value, DOMAINS, "domain").items()
        with under(kind):
            domain = DOMAINS[kind](size, parameters, geodesic)
    if domain.periodic and not geodesic:
        raise InputError(f"on a {kind}, r is the short way round. Remove the key.", ("distance",))
    return domain
