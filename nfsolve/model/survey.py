"""The survey of a problem: where its formulas have features, and how narrow they are. docs/survey.md describes it.

First grids, quadrature, reference solutions, stops in time and warnings all read it here.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import EPS, Array
from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.formulas.features import Features, features, of_data
from nfsolve.formulas.functions import Function
from nfsolve.formulas.given import given_in, without_surface_data
from nfsolve.formulas.parser import parse
from nfsolve.geometry.domains import Domain
from nfsolve.geometry.surfaces import Sphere
from nfsolve.model.keys.delays import delay_span
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Integrand, Kernel, SpaceTime, Term

#: The unit sphere, in its polar angle and its longitude.
_SPHERE = ("sin(a) * cos(b)", "sin(a) * sin(b)", "cos(a)")
#: A firing rate is surveyed in s, for u = 1e-8 sinh(s): evenly in log |u|, since the field's size is not known.
_FIELD = parse("1e-8 * sinh(s)")
_FIELD_RANGE = (-47.0, 47.0)
#: A feature this many times shorter than the time span may be stepped over from rest. A longer one is always met.
_BRIEF = 10
#: So many eightfold zooms place a smooth peak's time to 4e-6 of its width, and so its height to rounding.
_ZOOMS = 6


class Feature(NamedTuple):
    """The narrowest feature of some formulas.

    Attributes:
        share: Its width as a fraction of the domain's side, or of the time span. Infinity if there is none, and 0 if
            the formula has too much detail to be surveyed.
        width: At half its height.
        term: The name of the formula that has it.
        variable: That along which it is narrow.
        place: That variable's value there; NaN if it is not known.
    """

    share: float = math.inf
    width: float = math.inf
    term: str = ""
    variable: str = ""
    place: float = math.nan

    def __str__(self) -> str:
        if not self.share:
            return f"{self.term} has more detail along {self.variable} than could be surveyed"
        where = "" if math.isnan(self.place) else f", near {self.variable} = {round(self.place, 12):.4g}"
        return f"{self.term} has a feature about {self.width:.2g} wide{where}"


def _each_time(term: SpaceTime, *coordinates: Array) -> Array:
    """A callable of x and t takes one time at a call."""
    *position, t = np.broadcast_arrays(*coordinates)
    x = np.stack(position, axis=-1).reshape(-1, *term.domain.probes(1).shape[1:])
    order = np.argsort(t, axis=None, kind="stable")
    times, firsts = np.unique(t.ravel()[order], return_index=True)
    values = np.empty(len(x))
    for time, rows in zip(times.tolist(), np.split(order, firsts[1:]), strict=True):
        values[rows] = term.at(x[rows])(time)
    return values.reshape(t.shape)


def _of_points(function: Callable[..., Array], domain: Domain, *coordinates: Array) -> Array:
    """A callable of one point or two, from their coordinates."""
    stacked = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
    points = stacked.reshape(-1, len(coordinates) // domain.dimension, *domain.probes(1).shape[1:])
    return function(*points.swapaxes(0, 1)).reshape(stacked.shape[:-1])


def _of_distance(kernel: Kernel, r: Array) -> Array:
    return kernel.at_distance(r, r, r)


def _of_offset(kernel: Kernel, d: Array) -> Array:
    return kernel(d, np.zeros_like(d))


def _call(function: Callable[..., Array], names: Sequence[str]) -> Node:
    return ex.apply(Function(function, (None,) * len(names)), *map(ex.symbol, names))


@lru_cache(maxsize=256)
def _graph(term: Term) -> Node:
    """A formula's own. A callable becomes one operation on its variables, which can only be sampled."""
    if term.expression is not None:
        return term.expression
    if isinstance(term, Integrand):
        return _call(term, term.variables)
    assert isinstance(term, Kernel | SpaceTime)
    domain = term.domain
    if isinstance(term, SpaceTime):
        if term.timed:
            return _call(partial(_each_time, term), [*domain.names("x"), "t"])
        return _call(partial(_of_points, lambda x: term.at(x)(0.0), domain), domain.names("x"))
    if term.arguments == ["r"]:
        return _call(partial(_of_distance, term), ["r"])
    if term.arguments == ["d"]:
        return _call(partial(_of_points, partial(_of_offset, term), domain), domain.names("d"))
    return _call(partial(_of_points, term.roughly, domain), [*domain.names("x"), *domain.names("y")])


def in_angles(sphere: Sphere, names: Sequence[str]) -> dict[str, Node]:
    """Each coordinate of a point on a sphere, with the first two names standing for its polar angle and longitude."""
    angles = {"a": ex.symbol(names[0]), "b": ex.symbol(names[1])}
    point = [ex.substitute(parse(f"{sphere.radius} * {formula}"), angles) for formula in _SPHERE]
    return dict(zip(names, point, strict=True))


class _Chart:
    """Variables that range over a box, in which the formulas on a domain are surveyed.

    A kernel's x, y, d and r count as independent, so that each feature shows whose it is. The sphere has its two
    angles in place of the first two coordinates, and a mesh has the box around it.

    Attributes:
        ranges: Those of the variables.
        unit: The length on the domain of a unit of a point's variables.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.unit = 1.0
        self.ranges: dict[str, tuple[float, float]] = {}
        self._points: dict[str, Node] = {}
        sides = np.ptp(domain.bounds, axis=1)
        reach = sides / 2 if domain.periodic else sides
        self.ranges |= {d: (-float(end), float(end)) for d, end in zip(domain.names("d"), reach, strict=True)}
        # Along a surface, the way may be longer than the box's diagonal.
        farthest = max(float(np.linalg.norm(reach)), domain.extent * (domain.dimension > 2))
        self.ranges["r"] = 0.0, farthest
        self._offsets: dict[Node, Node] = {}
        #: The variables for the distance and the offset. Unlike d, x - y does not wrap round a period.
        self.between = ["r", *domain.names("d")]
        for x, y, side in zip(domain.names("x"), domain.names("y"), sides.tolist(), strict=True):
            offset = ex.symbol(f"{x} - {y}")
            self._offsets |= {parse(f"{x} - {y}"): offset, parse(f"{y} - {x}"): ex.apply("negative", offset)}
            self.ranges[offset.value] = -side, side
            self.between.append(offset.value)
        for letter in "xy":
            names = domain.names(letter)
            self.ranges |= dict(zip(names, domain.bounds, strict=True))
            if isinstance(domain, Sphere):
                self._points |= in_angles(domain, names)
                self.ranges |= {names[0]: (-math.pi / 2, 3 * math.pi / 2), names[1]: (-math.pi, math.pi)}
                self.unit = domain.radius

    def side(self, variable: str) -> float:
        """The length that a grid's nodes are spread over, in the direction of a variable."""
        if self.domain.dimension > self.domain.intrinsic_dimension:
            return self.domain.extent if variable in self.between else self.domain.widest_extent
        sides = np.ptp(self.domain.bounds, axis=1)
        return float(sides[int(variable[-1]) - 1] if variable[-1].isdigit() else sides.max())

    def graph(self, term: Term) -> Node:
        graph = _graph(term)
        if self.domain.is_faceted:
            graph = without_surface_data(graph)
        return ex.substitute(ex.replace(graph, self._offsets), self._points)


@lru_cache(maxsize=16)
def _chart(domain: Domain) -> _Chart:
    return _Chart(domain)


def along(terms: Sequence[Kernel | SpaceTime], variable: str, time: tuple[float, float] = (0, 0)) -> Features:
    """The features of some functions on one domain along a variable, with t ranging over `time`."""
    if not terms:
        return Features()
    chart = _chart(terms[0].domain)
    found = features(map(chart.graph, terms), variable, chart.ranges | {"t": time})
    if chart.domain.is_faceted:  # whose data is not in the chart's graphs
        data = [node for term in terms for node in _graph(term).walk() if given_in(node)]
        stated = [of_data(node, variable).narrowest for node in data if variable in node.symbols]
        if stated and min(stated) < found.narrowest:
            return found._replace(narrowest=min(stated), place=math.nan)
    return found


def narrowest_of(
    terms: Sequence[Kernel | SpaceTime], variables: Sequence[str], time: tuple[float, float] = (0, 0)
) -> Feature:
    """The narrowest feature of some functions on one domain, along any of these variables."""
    found = Feature()
    for variable in variables if terms else ():
        chart = _chart(terms[0].domain)
        unit = 1.0 if variable in (*chart.between, "t") else chart.unit
        every = along(terms, variable, time)
        width = unit * every.narrowest if every.complete else 0.0
        share = width / (time[1] - time[0] if variable == "t" else chart.side(variable))
        if share < found.share:
            own = {term: along([term], variable, time) for term in terms}
            owner = min(terms, key=lambda term: (own[term].complete, own[term].narrowest))
            is_angle = isinstance(chart.domain, Sphere) and variable not in (*chart.between, "t")
            found = Feature(share, width, owner.name, variable, math.nan if is_angle else every.place)
    return found


@lru_cache(maxsize=256)
def in_distance(kernel: Kernel) -> Feature:
    """A kernel's narrowest feature in the distance or the offset. A callable of x and y is looked at along y."""
    if kernel.function and len(kernel.arguments) != 1:
        return narrowest_of([kernel], kernel.domain.names("y"))
    return narrowest_of([kernel], _chart(kernel.domain).between)


@lru_cache(maxsize=256)
def kernel_cuts(kernel: Kernel, index: int, gap: float) -> tuple[Array, Array]:
    """Along an axis, where to cut panels `gap` wide so that they miss no feature: offsets x - y, and sources y."""
    domain = kernel.domain

    def cuts(variable: str) -> Array:
        found = along([kernel], variable)
        return found.marks[found.edges < gap / 8]  # a Gauss panel has points closer than that

    x, y, d = (domain.names(letter)[index] for letter in "xyd")
    radii = cuts("r")
    offsets = np.concatenate([radii, -radii, cuts(d), cuts(f"{x} - {y}")])
    return offsets, cuts(y) if len(kernel.arguments) != 2 else np.empty(0)


def has_kink_in_source(kernel: Kernel) -> bool:
    """Whether a switch puts a kink or a jump into w(x, ·)."""
    variables = [*_chart(kernel.domain).between, *kernel.domain.names("y")]
    return any(len(along([kernel], variable).breaks) for variable in variables)


@lru_cache(maxsize=256)
def rate_features(rate: Integrand) -> Features:
    """Those of a function of one value, at its marks in that value."""
    (variable,) = rate.variables
    try:
        found = features(
            [ex.substitute(_graph(rate), {variable: _FIELD})], "s", {"s": _FIELD_RANGE}, parse("sinh(s)")
        )
    except InputError:  # a callable that is not defined on the whole line
        return Features()
    return Features(
        1e-8 * np.sinh(found.marks), 1e-8 * np.cosh(found.marks) * found.edges, complete=found.complete
    )


@np.errstate(all="ignore")
def _turning_points(formula: Node, ends: Array) -> Array:
    """Where a formula in t is greatest and least between each two of these times, unless that is at one of them."""
    found = []
    for sign in (1, -1):
        low, high = ends[:-1], ends[1:]
        for _ in range(_ZOOMS):
            times = np.linspace(low, high, 17)
            best = np.nan_to_num(sign * evaluate(formula, {"t": times}), nan=-np.inf).argmax(axis=0)
            low, high = np.take_along_axis(times, np.clip([best - 1, best + 1], 0, 16), axis=0)
        found.append(((low + high) / 2)[(low > ends[:-1]) & (high < ends[1:])])
    return np.concatenate(found)


class Survey:
    """The features of a problem. Get one from `survey_of`. Each part is found when it is first asked for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        equation = problem.equation
        kernels = [kernel for kernel in equation.kernels if not kernel.is_zero]
        self.delays = list(dict.fromkeys(kernel.delay for kernel in kernels if kernel.delay))
        self.kernels = list(dict.fromkeys([*kernels, *self.delays]))
        self.inputs = [*equation.distinct_inputs, *problem.exact]
        self._delayed = [integrand for kernel, integrand in equation.integrals.values() if kernel.delay]
        self.history = [*(problem.history or problem.exact)] if self.delays else []
        for (
            name,
            term,
        ) in equation.inputs.items():  # under a delayed integral, an input is read in the past too
            if any(name in integrand.others for integrand in self._delayed):
                self.history.append(term)

    @property
    def sampled(self) -> list[str]:
        """The names of the functions in Python, which have no bounds and could only be sampled."""
        equation = self.problem.equation
        terms = [*self.problem.initial, *self.inputs, *self.history, *self.kernels, *equation.integrands]
        return list(dict.fromkeys(term.name for term in [*terms, *equation.reactions] if term.is_opaque))

    @cached_property
    def _past(self) -> tuple[float, float]:
        t0 = self.problem.t0
        return t0 - max((delay_span(delay)[1] for delay in self.delays), default=0), t0

    @cached_property
    def in_time(self) -> Features:
        """Those of the inputs along t, wherever they stand in the equation."""
        return along(self.inputs, "t", self.problem.time)

    @cached_property
    def in_history(self) -> Features:
        """Those of the history along t, as far back as the delays reach."""
        return along(self.history, "t", self._past)

    @cached_property
    def briefest(self) -> Feature:
        """The narrowest of both."""
        found = (
            narrowest_of(self.inputs, ["t"], self.problem.time),
            narrowest_of(self.history, ["t"], self._past),
        )
        return min(found, key=lambda feature: feature.width)

    def _gates(self) -> Iterator[Array]:
        """The marks and the turning points in time of the inputs that move a firing rate's argument.

        While the rate is flat, nothing tells a stepper of them, however slowly they change.
        """
        equation = self.problem.equation
        start, end = self.problem.time
        for term in [*equation.integrands, *equation.reactions]:
            span = self._past[0] if term in self._delayed else start, end
            for rate, argument in term.rates.items():
                inputs = {name: each for name, each in equation.inputs.items() if name in argument.symbols}
                graphs = {name: _graph(each) for name, each in inputs.items()}
                is_timed = any("t" in graph.symbols for graph in graphs.values())
                if not (is_timed and len(rate_features(rate).marks)):
                    continue
                marks = along(list(inputs.values()), "t", span).marks
                yield marks
                frozen = ex.substitute(argument, dict.fromkeys(argument.symbols, ex.ONE) | graphs)
                for part in ex.largest_parts(frozen, lambda node: node.symbols == {"t"}):
                    yield _turning_points(part, np.union1d(marks, span))

    @cached_property
    def stops(self) -> tuple[float, ...]:
        """The times that no adaptive step may pass, lest it miss a feature. Those before t0 are the history's.

        A jump has one on either side, so that only a step at the level of rounding straddles it.
        """
        start, end = self.problem.time
        inputs = self.problem.equation.distinct_inputs
        ahead = self.in_time if self.problem.manufactured else along(inputs, "t", (start, end))
        found = [np.empty(0), *self._gates()]
        for marks, edges, *_ in (ahead, self.in_history):
            slack = 16 * EPS * max(abs(start), abs(end), abs(self._past[0]))
            found += [
                marks[(edges > 0) & (edges < (end - start) / _BRIEF)],
                *(marks[edges == 0] + [[-slack], [slack]]),
            ]
        return tuple(np.unique(np.concatenate(found)).tolist())

    def telling_times(self, most: int) -> Array:
        """Times on the inputs' features, and half way between them; at most about so many, evenly chosen."""
        marks = self.in_time.marks
        times = np.union1d(marks, (marks[1:] + marks[:-1]) / 2)
        return times[:: max(len(times) // most, 1) | 1]

    def along_axis(self, index: int) -> Features:
        """On a box, those of all that shapes the solution along one axis: the data, and the kernels' targets."""
        name = self.problem.domain.names("x")[index]
        return along([*self.problem.initial, *self.inputs, *self.kernels], name, self.problem.time)

    @cached_property
    def in_solution(self) -> Feature:
        """The narrowest feature that the solution gets from its data, or from the targets of its kernels."""
        names = self.problem.domain.names("x")
        data = narrowest_of([*self.problem.initial, *self.inputs, *self.kernels], names, self.problem.time)
        return min(data, narrowest_of(self.history, names, self._past))

    def in_integrals(self, counts_distance: Callable[[Kernel], bool] = lambda _: True) -> Feature:
        """The narrowest feature of the kernels in their sources, and in distance for those where that counts."""
        found = [in_distance(kernel) for kernel in self.kernels if counts_distance(kernel)]
        return min([narrowest_of(self.kernels, self.problem.domain.names("y")), *found])


@lru_cache(maxsize=64)
def survey_of(problem: Problem) -> Survey:
    return Survey(problem)
