"""Properties of the noise's formulas: jumps and unbounded slopes in the field, and narrow features in x and t."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from nfsolve.arrays import Array, scattered
from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switches
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.formulas.features import features
from nfsolve.formulas.given import without_surface_data
from nfsolve.formulas.intervals import bounds_of
from nfsolve.formulas.singularities import branches
from nfsolve.model.equation import field_symbol
from nfsolve.model.keys.noise import Noise
from nfsolve.model.problem import Problem
from nfsolve.model.survey import Feature, narrowest_of
from nfsolve.model.terms import Formula, Kernel, SpaceTime, calls_python

#: An amplitude is examined along its field on this many lines, which differ in its other variables. Empirical.
_LINES = 4
#: Zeros of a switch are looked for up to this size of the field, far beyond any ordinary solution.
_LARGEST = 1e12
#: At most this many zeros are examined, those nearest to 0. A limit on cost.
_MOST_ZEROS = 64
#: A callable has no interval bounds, and is sampled up to this size of the field. Steep turns are surveyed up to the
#: same size. Empirical.
_LARGEST_SAMPLED = 1e3
#: The number of those samples of each sign. A limit on cost.
_SAMPLES = 512
#: The long and the short step of difference quotients, as fractions of |u|. For a term |u - a|^m their ratio is 1e4^(1
#: - m), which exceeds 2 if m < 0.92.
_STEPS = (1e-6, 1e-10)
#: Near u = 0, steps are fractions of this size in place of |u|. Empirical.
_LEAST_SIZE = 1e-2
#: A change below this fraction of the amplitude is rounding.
_ROUNDING = 1e-12
#: Features in x and t are surveyed with the fields at this value, at which no ordinary formula has a special point.
_HELD = 1 / math.sqrt(3)


def _cells(largest: float, count: int) -> tuple[Array, Array]:
    """The ends of intervals that cover the field's values, evenly in log |u|."""
    sizes = np.geomspace(_LEAST_SIZE, largest, count)
    edges = np.concatenate([-sizes[::-1], [0], sizes])
    return edges[:-1], edges[1:]


def _zeros(switch: Node, name: str) -> Array:
    """Where a formula in one variable may vanish, by interval arithmetic. 14 cuts into 16 reach rounding."""
    bounds = bounds_of(switch)
    low, high = _cells(_LARGEST, _MOST_ZEROS)
    for _ in range(14):
        edges = np.linspace(low, high, 17, axis=1)
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        least, most = bounds({name: (low, high)})
        kept = np.flatnonzero((least <= 0) & (most >= 0) & (least < most))
        kept = kept[np.argsort(np.abs(low[kept]))[:_MOST_ZEROS]]
        low, high = low[kept], high[kept]
    return low


def _steepest(line: Node, name: str) -> Array:
    """The steepest point of a callable between each two samples, by halving to rounding."""
    low, high = _cells(_LARGEST_SAMPLED, _SAMPLES)
    for _ in range(48):
        points = np.array([low, (low + high) / 2, high])
        left, right = np.abs(np.diff(evaluate(line, {name: points}), axis=0))
        low, high = np.where(left > right, points[:2], points[1:])
    return low


def _is_rough(line: Node, name: str) -> bool:
    """Whether a formula in one variable jumps or has an unbounded slope. Where it is NaN does not count."""
    places = [_zeros(each, name) for each in (*switches(line), *branches(line)) if each.symbols]
    if calls_python(line):
        places.append(_steepest(line, name))
    u = np.concatenate([np.empty(0), *places])
    if not len(u):
        return False
    steps = np.multiply.outer(_STEPS, np.maximum(np.abs(u), _LEAST_SIZE))
    here = evaluate(line, {name: u})
    long, short = np.abs(evaluate(line, {name: np.array([u - steps, u + steps])}) - here).max(axis=0)
    typical = np.nan_to_num(np.abs(evaluate(line, {name: np.linspace(-1, 1, 8)})), posinf=0).max()
    return bool((short > 2 * long * _STEPS[1] / _STEPS[0] + _ROUNDING * (np.abs(here) + typical)).any())


def _lines(problem: Problem, noise: Noise) -> Iterator[Node]:
    """The amplitude as functions of its own field alone. Its other parts take values across their bounds."""
    name = field_symbol(noise.field)
    amplitude = without_surface_data(noise.amplitude)
    ranges = {field_symbol(field): (-1.0, 1.0) for field in noise.fields} | {"t": problem.time}
    ranges |= dict(zip(problem.domain.names("x"), problem.domain.bounds, strict=True))
    boxes = {symbol: tuple(np.array(ends, float)) for symbol, ends in ranges.items()}
    parts = [
        part for part in ex.largest_parts(amplitude, lambda node: name not in node.symbols) if part.symbols
    ]
    ends = [np.nan_to_num(np.array(bounds_of(part)(boxes), float), posinf=1, neginf=-1) for part in parts]
    for shares in scattered(_LINES * len(parts))[:, 0].reshape(len(parts), _LINES).T if parts else [()]:
        values = [
            ex.number(float(low + share * (high - low)))
            for share, (low, high) in zip(shares, ends, strict=True)
        ]
        yield ex.replace(amplitude, dict(zip(parts, values, strict=True)))


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def rough_amplitudes(problem: Problem) -> list[Noise]:
    """The noises whose amplitude jumps in its own field, or has an unbounded slope. A kink is neither."""
    found = []
    for noise in problem.noise:
        name = field_symbol(noise.field)
        with suppress(InputError):  # a callable that is not defined on the whole line
            if name in noise.amplitude.symbols and any(
                _is_rough(line, name) for line in _lines(problem, noise)
            ):
                found.append(noise)
    return found


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def steepest_turn(problem: Problem, noise: Noise) -> float:
    """An amplitude's largest slope in its own field where, like a sigmoid, it is flatter on both sides."""
    name = field_symbol(noise.field)
    found = 0.0
    with suppress(InputError):  # a callable that is not defined on the whole line
        for line in _lines(problem, noise) if name in noise.amplitude.symbols else ():
            marks, edges, *_ = features([line], name, {name: (-_LARGEST_SAMPLED, _LARGEST_SAMPLED)})
            marks, edges = marks[edges > 0], edges[edges > 0]
            if len(marks):
                values = evaluate(line, {name: marks + np.arange(-1.5, 2)[:, None] * edges})
                before, slopes, after = np.abs(np.diff(values, axis=0)) / edges
                found = slopes.max(where=slopes > 2 * np.maximum(before, after), initial=found)
    return float(found)


def _in_space_and_time(problem: Problem, noise: Noise) -> list[SpaceTime]:
    """An amplitude with its fields held at one value, and its parts without them, which that value might hide."""
    fields = {field_symbol(field): ex.number(_HELD) for field in noise.fields}
    graphs = [ex.substitute(noise.amplitude, fields)]
    graphs += ex.largest_parts(noise.amplitude, lambda node: node.symbols.isdisjoint(fields))
    return [
        SpaceTime(("noise", "amplitude"), Formula(noise.text, graph), problem.domain, {})
        for graph in dict.fromkeys(graphs)
        if graph.symbols
    ]


@lru_cache(maxsize=64)
def noise_features(problem: Problem) -> tuple[Feature, Feature]:
    """The narrowest feature of the amplitudes and covariances in x, and the briefest in t."""
    groups: list[Sequence[Kernel | SpaceTime]] = [
        _in_space_and_time(problem, noise) for noise in problem.noise
    ]
    groups += [[noise.covariance] for noise in problem.noise if noise.covariance]
    in_space, in_time = (
        min(narrowest_of(terms, variables, problem.time) for terms in groups)
        for variables in (problem.domain.names("x"), ["t"])
    )
    return in_space, in_time
