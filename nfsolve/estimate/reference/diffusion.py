"""The Laplacian of `exact`, and checks that `exact` is smooth and meets the boundary conditions."""

from functools import lru_cache

import numpy as np

from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import derivative, switches
from nfsolve.formulas.expression import Node
from nfsolve.formulas.parser import parse
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Sphere
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import singularities_of
from nfsolve.model.terms import SpaceTime

#: The number of times at which a boundary condition is checked: as many as the default outputs.
_TIMES = 61
#: The number of points on a sheet's side at which it is checked. Empirical.
_LINES = 200


def _refusal(u: SpaceTime, fault: str, remedy: str) -> InputError:
    return InputError(
        f"{fault}. {remedy}, or replace `exact` by `initial` to use a reference solution.", u.key
    )


def _smooth_formula(problem: Problem, u: SpaceTime) -> Node:
    """The formula of `u`, refused if it may have a kink: its derivatives would miss the point mass in Δu."""
    if u.domain.is_faceted:
        raise _refusal(
            u, "a formula has a kink at each edge of a mesh, and so no Laplacian", "Use the sphere"
        )
    if u.expression is None:
        raise _refusal(u, "the Laplacian of a Python function is not known", "Write it as a formula")
    switched = any(switch.symbols - {"t"} for switch in switches(u.expression))
    found = [each for each in singularities_of(problem, u) if not each.seam and each.variables != {"t"}]
    if switched or any(each.exponent < 2 for each in found):
        fault = "it may have a kink or a jump in x, where it has no Laplacian"
        raise _refusal(u, fault, "Write it without abs, max, where and the like")
    return u.expression


@lru_cache(maxsize=64)
def exact_laplacian(problem: Problem, field: int) -> SpaceTime:
    """Δu for one field of `exact`. On a sphere of radius R, Δu = Σ ∂²u/∂x_i² - ((x·∇)² + x·∇) u / R²."""
    u = problem.exact[field]
    formula = _smooth_formula(problem, u)
    names = u.domain.names("x")

    def outwards(expression: Node) -> Node:
        slopes = {f"slope{axis}": derivative(expression, name) for axis, name in enumerate(names, 1)}
        return ex.substitute(parse("x1 * slope1 + x2 * slope2 + x3 * slope3"), slopes)

    total = ex.ZERO
    for name in names:
        total = ex.apply("+", total, derivative(derivative(formula, name), name))
    if isinstance(u.domain, Sphere):
        radial = outwards(ex.apply("+", outwards(formula), formula))
        total = ex.apply("-", total, ex.apply("/", radial, ex.number(u.domain.radius**2)))
    return u.derived(total, "the Laplacian")


def boundary_mismatch(problem: Problem, field: int, limit: float) -> float:
    """How far a field of `exact` may be from the solution, through missing the boundary condition.

    A miss above `limit` times the field's size is refused. A slope counts as its rise across the domain.
    """
    box = problem.domain
    if not isinstance(box, Box):
        return 0.0
    u = problem.exact[field]
    formula = _smooth_formula(problem, u)
    times = np.linspace(*problem.time, _TIMES)
    inside = box.probes(_LINES)
    size = np.abs(u.checked(inside, times)).max()
    diffusivity = np.abs(problem.equation.diffusion / problem.equation.tau[:, None]).max()
    total = 0.0
    for index, (name, axis) in enumerate(zip(box.names("x"), box.axes, strict=True)):
        ends = [np.where(np.arange(box.dimension) == index, end, inside) for end in axis.bounds[0]]
        slope = u.derived(derivative(formula, name), f"d/d{name}")
        slopes = np.array([slope.checked(end, times) for end in ends])
        if box.periodic:
            jump = np.abs(u.checked(ends[1], times) - u.checked(ends[0], times)).max()
            bend = np.abs(slopes[1] - slopes[0]).max()
            miss = jump + bend * axis.length
            fault = f"a laplacian is periodic here, but in {name} this jumps by {jump:.2g} and its slope by {bend:.2g}"
            remedy = "Make it periodic"
        else:
            steepest = np.abs(slopes).max()
            miss = steepest * axis.length
            fault = f"a laplacian lets no flux through the boundary, but there d/d{name} of this is {steepest:.2g}"
            remedy = "Give it zero slope across the boundary, as a cosine has"
        if miss > limit * size:
            raise _refusal(u, fault, remedy)
        total += miss * (1 + 2 * diffusivity * (times[-1] - times[0]) / axis.length**2)
    return float(total)
