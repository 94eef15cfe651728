"""How smooth a problem is, as far as its formulas show. A declared `smoothness` wins."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsolve.formulas import expression as ex
from nfsolve.formulas.expression import Node
from nfsolve.formulas.parser import parse
from nfsolve.formulas.singularities import Range, Singularity, singularities, unresolved
from nfsolve.geometry.domains import Box, Domain
from nfsolve.geometry.surfaces import Sphere
from nfsolve.model.keys.smoothness import UNKNOWN
from nfsolve.model.problem import Problem
from nfsolve.model.survey import in_angles
from nfsolve.model.terms import Integrand, Kernel, SpaceTime, Term

#: A jump below this fraction of its formula's size is ignored, as where a bump's tails meet on a ring. Empirical.
_SLIGHT_JUMP = 1e-4
#: A solution that is declared this smooth has as many derivatives in time as any fixed-step method needs.
_SMOOTH_IN_TIME = 5
#: Where the kink of a past that moves with a delay meets the boundary, this derivative of the solution jumps.
_AFTER_BOUNDARY = 3
#: Unresolved detail in the data counts this many times more, since it passes into the solution undamped while
#: differences show only a part of a spike. Empirical.
_DATA_WEIGHT = 10
#: The scale of a field is not known beforehand, so a firing rate is examined evenly in log |u|, from 1e-8 to 1e5.
_FIELD = parse("1e-8 * sinh(a)")
#: The range of that formula's variable: sinh(31) is about 1e13.
_FIELD_RANGE = Range(-31, 31)


class Roughness(NamedTuple):
    """A singularity like |s|^exponent in a problem.

    Attributes:
        of: What has it: "solution", "integrand" (w f(u), along y) or "time" (the right-hand side, along t).
        exponent: 0 for a jump, 1 for a kink, and so on.
        strength: Its size, relative to that of what has it.
        seam: Whether it stays where the ends of a period meet, which is always between two elements.
        in_kernel: Whether the integrand has it from the kernel, so that it does not harm product integration.
        of_rate: Whether the solution has it only if a threshold in the equation is met, and stays in one place.
    """

    of: str
    exponent: float
    strength: float = math.inf
    seam: bool = False
    in_kernel: bool = False
    of_rate: bool = False


def _in_space(expression: Node, domain: Domain, letter: str) -> tuple[Node, dict[str, Range]]:
    """The expression in variables that range over a box, and their ranges. A mesh has the box around it."""
    names = domain.names(letter)
    sides = [Range(*side, domain.periodic) for side in domain.bounds]
    if isinstance(domain, Sphere):
        expression = ex.substitute(expression, in_angles(domain, names))
        sides = [Range(-1, 4), Range(-4, 4)]  # past the poles and the meridian, so that they are inside
    return expression, dict(zip(names, sides, strict=False))


def singularities_of(problem: Problem, term: SpaceTime) -> list[Singularity]:
    """The singularities of a formula in x and t."""
    assert term.expression is not None
    expression, ranges = _in_space(term.expression, problem.domain, "x")
    return singularities(expression, ranges | {"t": Range(*problem.time)})


def _of_data(problem: Problem, term: SpaceTime, is_input: bool) -> Iterator[Roughness]:
    for found in singularities_of(problem, term):
        moves = "t" in found.variables
        exponent = found.exponent
        if moves and is_input:
            exponent += 1  # the solution integrates it over time
        if moves:
            yield Roughness("time", max(exponent - 1, 0))
        if found.variables == {"t"}:
            continue
        if is_input and problem.equation.diffusion.diagonal().all():
            # The solution gains two derivatives on the input, which the grid still only samples.
            yield Roughness("integrand", found.exponent, found.strength, found.seam)
            exponent = found.exponent + 2
        yield Roughness("solution", exponent, found.strength, found.seam)


def _in_pairs(expression: Node, domain: Domain) -> tuple[Node, dict[str, Range]]:
    """A kernel with x, y and their offset as variables of their own, so that each singularity shows whose it is."""
    if isinstance(domain, Box):
        reach = np.atleast_1d(domain.length) / (2 if domain.periodic else 1)
        offsets = {
            name: Range(-end, end, domain.periodic)
            for name, end in zip(domain.names("d"), reach, strict=True)
        }
        expression = ex.substitute(expression, {"r": parse(f"sqrt({' + '.join(f'{d}^2' for d in offsets)})")})
    else:
        geodesic_sphere = isinstance(domain, Sphere) and domain.geodesic
        end = math.sqrt(domain.measure * math.pi) / 2  # on a sphere, as far as the antipode
        offsets = {"r": Range(-end, end, geodesic_sphere)}
        values = {f"d{i}": parse(f"x{i} - y{i}") for i in (1, 2, 3)}
        expression = ex.substitute(expression, values | {"r": parse("abs(r)")})
    expression, targets = _in_space(expression, domain, "x")
    expression, sources = _in_space(expression, domain, "y")
    return expression, offsets | targets | sources


@lru_cache(maxsize=64)
def _kernel_singularities(expression: Node, domain: Domain) -> list[Singularity]:
    return singularities(*_in_pairs(expression, domain))


def _on_diagonal(found: Singularity, domain: Domain) -> bool:
    """Whether a kernel's singularity lies at x = y."""
    offsets = [found.point[name] for name in found.variables if name[0] in "rd"]
    for x, y in zip(domain.names("x"), domain.names("y"), strict=True):
        if {x, y} <= found.variables:
            offsets.append(found.point[x] - found.point[y])
    return bool(np.abs(offsets).max(initial=0) < 1e-6 * domain.extent)


@lru_cache(maxsize=64)
def covariance_exponent(covariance: Kernel) -> float:
    """The m of a covariance's singularity |x - y|^m; infinity if it has none. One in x alone makes it UNKNOWN."""
    if covariance.expression is None or covariance.is_opaque:
        return UNKNOWN
    domain = covariance.domain
    exponents = [math.inf]
    for found in _kernel_singularities(covariance.expression, domain):
        one_sided = any(found.variables <= set(domain.names(letter)) for letter in "xy")
        if _on_diagonal(found, domain) and not one_sided:
            exponents.append(found.exponent)
        elif one_sided:
            exponents.append(UNKNOWN)
    return min(exponents)


def _of_kernel(problem: Problem, kernel: Kernel) -> Iterator[Roughness]:
    assert kernel.expression is not None
    domain = problem.domain
    for found in _kernel_singularities(kernel.expression, domain):
        exponent = found.exponent
        if found.variables <= set(domain.names("y")):
            yield Roughness("integrand", exponent, found.strength, found.seam, in_kernel=True)
            continue
        if found.variables <= set(domain.names("x")):
            if not problem.exact:
                yield Roughness("solution", exponent, found.strength, found.seam)
            continue
        diagonal = _on_diagonal(found, domain)
        at_antipode = found.seam and not domain.periodic  # only the geodesic r of a sphere wraps round there
        if domain.dimension > 1 and (diagonal or at_antipode):
            exponent += 1  # in two dimensions, |s|^m at a point costs a rule as much as |s|^(m + 1) on a line
        yield Roughness("integrand", exponent, found.strength, in_kernel=True)
        # Where it crosses the boundary it marks the solution, unless it only splits an interval at y = x.
        splits = diagonal and domain.dimension == 1 and exponent % 1 == 0
        if isinstance(domain, Box) and not (domain.periodic or splits or problem.exact):
            yield Roughness("solution", exponent + 1, found.strength)


@lru_cache(maxsize=64)
def _of_integrand(expression: Node) -> list[Roughness]:
    """The roughness of f(u), assuming that each threshold is crossed. The solution integrates it, and is smoother."""
    fields = {name: ex.substitute(_FIELD, {"a": ex.symbol(name)}) for name in expression.symbols}
    found = singularities(ex.substitute(expression, fields), dict.fromkeys(fields, _FIELD_RANGE))
    return [Roughness(of, each.exponent) for each in found for of in ("integrand", "time")]


def _terms(problem: Problem) -> list[Term]:
    """The terms that determine the solution and the integrand. `exact`, if given, replaces the other data."""
    equation = problem.equation
    data = problem.exact or [*problem.initial, *equation.distinct_inputs]
    inner = [term for name, term in equation.inputs.items() if name in equation.inner_symbols]
    return list(dict.fromkeys([*data, *inner, *equation.kernels, *equation.rates]))


def _of_pointwise(term: Integrand) -> list[Roughness]:
    """The roughness of a function of the fields, and of each part in one value, where a search misses less."""
    if term.is_opaque:
        return [Roughness(of, UNKNOWN) for of in ("integrand", "time")]
    return [
        found for part in [term, *term.rates] if part.expression for found in _of_integrand(part.expression)
    ]


def _of_reaction(problem: Problem, reaction: Integrand) -> Iterator[Roughness]:
    """The roughness from a term outside the integrals. A steady solution has that term's own kinks and jumps."""
    for found in _of_pointwise(reaction):
        if found.of == "time":
            yield found
        elif problem.equation.has_laplacian and found.exponent != UNKNOWN:
            yield found
            if not problem.exact:
                yield Roughness("solution", found.exponent + 2)
        elif not problem.exact:
            yield found._replace(of="solution", of_rate=True)


def _of_inner_input(problem: Problem, term: SpaceTime) -> Iterator[Roughness]:
    if term.is_opaque:
        yield from (Roughness(of, UNKNOWN) for of in ("integrand", "time"))
        return
    for found in _of_data(problem, term, is_input=False):
        if found.of == "solution":
            yield found._replace(of="integrand")
        else:
            yield found


def _of_delay(problem: Problem, kernel: Kernel) -> Iterator[Roughness]:
    """The roughness from a varying delay: its own kinks, and the kink of the past at t0, which it carries along."""
    if kernel.delay.is_opaque:
        yield Roughness("integrand", UNKNOWN)
    else:
        yield from _of_kernel(problem, kernel.delay)
    if problem.exact:
        return
    yield Roughness("integrand", 2, in_kernel=True)  # the solution integrates it over time
    if problem.domain.has_boundary:  # it leaves through the boundary
        yield Roughness("solution", _AFTER_BOUNDARY)


def _infer(problem: Problem) -> Iterator[Roughness]:
    equation = problem.equation
    if equation.has_laplacian and problem.domain.is_faceted:
        yield Roughness("solution", UNKNOWN)  # the angle at each vertex sets a singularity of its own
    outer = []
    for name, term in equation.inputs.items():
        if name in equation.inner_symbols:
            yield from _of_inner_input(problem, term)
        if any(name in drive.symbols for drive in equation.drives):
            outer.append(term)
    for term in dict.fromkeys(problem.exact or [*problem.initial, *outer]):
        if term.is_opaque:
            yield from (Roughness(of, UNKNOWN) for of in ("solution", "time"))
        else:
            yield from _of_data(problem, term, term in outer)
    for kernel in equation.kernels:
        if kernel.pole is not None and problem.domain.has_boundary and not problem.exact:
            yield Roughness("solution", problem.domain.dimension - round(kernel.pole, 2))  # at the boundary
        if kernel.is_opaque:
            yield Roughness("integrand", UNKNOWN)
        else:
            yield from _of_kernel(problem, kernel)
        if kernel.has_varying_delay:
            yield from _of_delay(problem, kernel)
    for integrand in equation.integrands:
        yield from _of_pointwise(integrand)
    for reaction in equation.reactions:
        yield from _of_reaction(problem, reaction)


@lru_cache(maxsize=1024)
def _inferred(problem: Problem) -> frozenset[Roughness]:
    return frozenset(_infer(problem))


def roughness(problem: Problem) -> set[Roughness]:
    """All that is not analytic in a problem. The exponent is UNKNOWN for what a callable hides."""
    solution, kernel = problem.smoothness
    declared = {"solution": solution, "integrand": kernel, "time": None}
    if solution is not None and solution >= _SMOOTH_IN_TIME:
        declared["time"] = solution
    found = set()
    for of, exponent in declared.items():
        if exponent is None:
            found |= {each for each in _inferred(problem) if each.of == of}
            continue
        if of == "integrand" and problem.equation.has_varying_delay:  # what is declared is the kernel's alone
            found |= {
                each
                for kernel in problem.equation.kernels
                if kernel.has_varying_delay
                for each in _of_delay(problem, kernel)
            }
        if math.isfinite(exponent):
            found.add(Roughness(of, exponent, in_kernel=of == "integrand"))
    return found


def jumps_in_space(problem: Problem, surely: bool = False) -> bool:
    """Whether the solution jumps, so that no continuous approximation converges in `sup`.

    It `surely` does where its data does. A threshold outside the integrals only may make it jump.
    A declared exponent of 0 may be that of f(u) alone, so it counts only where a callable hides the data.
    """
    declared = problem.smoothness.solution
    if declared is not None and declared > 0:
        return False
    exponents = {
        each.exponent
        for each in _inferred(problem)
        if each.of == "solution" and each.strength > _SLIGHT_JUMP and not (surely and each.of_rate)
    }
    return 0 in exponents or (declared == 0 and UNKNOWN in exponents)


def is_erratic(problem: Problem) -> bool:
    """Whether its formulas have a threshold or an edge, so that an error depends on where the nodes happen to fall."""
    found = [each for each in _inferred(problem) if each.exponent != UNKNOWN and not each.seam]
    return any(each.of != "integrand" or each.exponent == 0 for each in found)


@lru_cache(maxsize=64)
def detail(problem: Problem, in_space: float, in_time: float, amplitude: float, in_field: float) -> float:
    """The largest share of an analytic formula that is too fine for these steps.

    The steps are fractions of the domain's side, of the time span and of the fields' `amplitude`.
    """
    largest = 0.0
    for term in _terms(problem):
        if term.expression is None or term.is_opaque:
            continue
        weight = 1
        if isinstance(term, Integrand):
            expression = term.expression
            ranges = dict.fromkeys(term.variables, Range(-amplitude, amplitude))
            steps = dict.fromkeys(term.variables, in_field / 2)
        elif isinstance(term, Kernel):
            expression, ranges = _in_pairs(term.expression, problem.domain)
            steps = dict.fromkeys(ranges, in_space / 2)  # a rule sums twice the frequencies that a grid holds
        else:
            expression, ranges = _in_space(term.expression, problem.domain, "x")
            steps = dict.fromkeys(ranges, in_space) | {"t": in_time}
            ranges["t"] = Range(*problem.time)
            weight = _DATA_WEIGHT
        # A singular formula is left out, since its predicted order already covers its fine detail.
        stepped = [each for each in singularities(expression, ranges) if any(map(steps.get, each.variables))]
        if not any(each.strength > _SLIGHT_JUMP for each in stepped):
            largest = max(largest, weight * unresolved(expression, ranges, steps))
    return largest
