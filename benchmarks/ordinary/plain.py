"""A plain solver for the generated problems, which shares no code with nfsolve.

Each axis is cut into equal panels, and the field is a polynomial on each, held by its values at the Gauss nodes. It
may jump from one panel to the next. On a box the kernel is integrated against these polynomials, and applied by FFT
across the panels. The sphere is a box in colatitude and longitude, on which the kernel multiplies spherical harmonics.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from numpy.typing import NDArray
from scipy import fft, sparse, special
from scipy.integrate import solve_ivp

from benchmarks.ordinary.problems import PANELS, Case

Array = NDArray[np.float64]
Operator = Callable[[Array], Array]

#: Gauss nodes on a panel, along each axis.
ORDER = 6
#: By dimension, the cells along each axis into which a panel is cut where a Heaviside firing rate jumps.
CELLS = {1: 64, 2: 16}

_NAMES = {
    "pi": np.pi,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "sigmoid": special.expit,
    "heaviside": lambda u: np.heaviside(u, 0.5),
}


def formula(text: object) -> Callable[..., Any]:
    """A function of its variables, by name. Python evaluates it, so this is for the generator's own text only."""
    code = compile(str(text).replace("^", "**"), "formula", "eval")
    return lambda **variables: eval(code, dict(_NAMES), variables)


def gauss(edges: Sequence[float] | Array, count: int) -> tuple[Array, Array]:
    """The nodes and weights of a Gauss rule on each piece between the edges."""
    nodes, weights = leggauss(count)
    ends = np.asarray(edges, dtype=float)[:, None]
    halves = (ends[1:] - ends[:-1]) / 2
    return (ends[:-1] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


_NODES, _WEIGHTS = gauss([0, 1], ORDER)


def _lagrange(points: Array) -> Array:
    """The matrix that takes values at the nodes of the panel [0, 1] to values at these points."""
    return legvander(2 * points - 1, ORDER - 1) @ np.linalg.inv(legvander(2 * _NODES - 1, ORDER - 1))


def _tensor(factors: Sequence[Array]) -> Array:
    return reduce(np.kron, factors)


class Grid:
    """Panels that have been halved `level` times. A field is an array with an axis for each coordinate."""

    def __init__(self, domain: dict[str, Any], level: int):
        [(self.shape, extent)] = domain.items()
        if self.shape == "sphere":
            self.ends = [(0, np.pi), (-np.pi, np.pi)]
        else:
            self.ends = [(formula(a)(), formula(b)()) for a, b in np.reshape(extent, (-1, 2))]
        self.dimension = len(self.ends)
        self.periodic = self.shape in ("ring", "torus")
        self.step = (self.ends[0][1] - self.ends[0][0]) / (PANELS[self.dimension] * 2**level)
        self.panels = [round((b - a) / self.step) for a, b in self.ends]
        self.edges = [
            np.linspace(a, b, count + 1) for (a, b), count in zip(self.ends, self.panels, strict=True)
        ]
        self.axes = [gauss(edges, ORDER)[0] for edges in self.edges]

    def positions(self, axes: Sequence[Array]) -> dict[str, Array]:
        """The variables of a formula, on the product of these coordinates."""
        if self.dimension == 1:
            return {"x": axes[0]}
        first, second = np.meshgrid(*axes, indexing="ij")
        if self.shape != "sphere":
            return {"x1": first, "x2": second}
        radius = np.sin(first)
        return {"x1": radius * np.cos(second), "x2": radius * np.sin(second), "x3": np.cos(first)}

    def _stencils(self, axis: int, points: Array) -> tuple[NDArray[np.int64], Array]:
        """For each point, the nodes of its panel along one axis, and their weights in the value there."""
        scaled = (points - self.ends[axis][0]) / self.step
        panel = np.clip(np.floor(scaled).astype(int), 0, self.panels[axis] - 1)
        return panel[:, None] * ORDER + np.arange(ORDER), _lagrange(scaled - panel)

    def sampler(self, axes: Sequence[Array]) -> Operator:
        """Takes fields, stacked along a first axis, to the product of these coordinates."""
        matrices = []
        for axis, points in enumerate(axes):
            nodes, weights = self._stencils(axis, points)
            entries = (weights.ravel(), nodes.ravel(), ORDER * np.arange(len(points) + 1))
            matrices.append(sparse.csr_array(entries, (len(points), len(self.axes[axis]))))
        if self.dimension == 1:
            return lambda fields: (matrices[0] @ fields.T).T
        return lambda fields: np.array([matrices[0] @ (matrices[1] @ field.T).T for field in fields])

    def probe(self, coordinates: Array) -> Operator:
        """The same for scattered points, given with a row for each coordinate."""
        rows, down = self._stencils(0, coordinates[0])
        if self.dimension == 1:
            return lambda fields: np.einsum("fpi,pi->fp", fields[:, rows], down)
        columns, across = self._stencils(1, coordinates[1])
        weights = down[:, :, None] * across[:, None]
        return lambda fields: np.einsum(
            "fpij,pij->fp", fields[:, rows[:, :, None], columns[:, None]], weights
        )

    def by_panel(self, field: Array) -> Array:
        """A field with an axis for each coordinate's panels, and a last one for the nodes of a panel."""
        if self.dimension == 1:
            return field.reshape(-1, ORDER)
        return field.reshape(self.panels[0], ORDER, -1, ORDER).swapaxes(1, 2).reshape(*self.panels, -1)

    def by_axis(self, panels: Array) -> Array:
        """The inverse of `by_panel`."""
        if self.dimension == 1:
            return panels.ravel()
        return panels.reshape(*self.panels, ORDER, ORDER).swapaxes(1, 2).reshape(self.panels[0] * ORDER, -1)


def _panel_integrals(grid: Grid, kernel: Callable[..., Array], offsets: Array, target: Array) -> Array:
    """∫ w(x - y) p(y) dy for each polynomial p of a panel, where x lies at `target` in a panel `offsets` away.

    The rule is cut at the target's own place. A kink at r = 0, or half way round a ring, then lies on a cut.
    """
    rules = [gauss([0, place, 1], ORDER + 2) for place in target]
    sources = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    length = grid.step * grid.panels[0]
    differences = []
    for offset, place, source in zip(offsets, target, sources, strict=True):
        difference = grid.step * (offset[..., None] + place - source.ravel())
        if grid.periodic:
            difference -= length * np.round(difference / length)
        differences.append(difference)
    distance = np.sqrt(sum(difference**2 for difference in differences))
    values = kernel(r=distance, d=differences[0], d1=differences[0], d2=differences[-1])
    weighted = _tensor([grid.step * weights[:, None] * _lagrange(nodes) for nodes, weights in rules])
    return np.broadcast_to(values, distance.shape) @ weighted


def box_operator(grid: Grid, kernel: Callable[..., Array]) -> Operator:
    """The integral as a circular convolution over the panels, padded with zeros unless the box is periodic."""
    count = grid.panels[0]
    padded = count if grid.periodic else 2 * count
    offsets = np.meshgrid(*[fft.fftfreq(padded, 1 / padded)] * grid.dimension, indexing="ij", sparse=True)
    targets = itertools.product(_NODES, repeat=grid.dimension)
    blocks = np.stack([_panel_integrals(grid, kernel, offsets, target) for target in targets], axis=-2)
    across = tuple(range(grid.dimension))
    spectrum = fft.rfftn(blocks, axes=across)
    sizes = [padded] * grid.dimension

    def apply(field: Array) -> Array:
        modes = fft.rfftn(grid.by_panel(field), sizes, axes=across)
        result = fft.irfftn(np.einsum("...ij,...j->...i", spectrum, modes), sizes, axes=across)
        return grid.by_axis(result[(slice(count),) * grid.dimension])

    return apply


def sphere_operator(grid: Grid, kernel: Callable[..., Array]) -> Operator:
    """By Funk and Hecke, the integral multiplies a harmonic of degree l by 2π ∫ w(r) P_l(cos r) sin r dr."""
    degree = 2 * grid.panels[0]  # a wave to a panel, which its Gauss nodes still integrate well
    r, weights = gauss(grid.edges[0], 4 * ORDER)
    multipliers = 2 * np.pi * (kernel(r=r) * np.sin(r) * weights) @ legvander(np.cos(r), degree)

    colatitude, down = gauss(grid.edges[0], ORDER)
    longitude, around = gauss(grid.edges[1], ORDER)
    orders = np.arange(degree + 1)
    legendre = special.sph_legendre_p_all(degree, degree, colatitude)[0][:, orders].swapaxes(0, 1)
    analysis = legendre * multipliers[:, None] * np.sin(colatitude) * down
    synthesis = legendre.swapaxes(1, 2) * np.where(orders == 0, 1, 2)[:, None, None]  # orders m and -m
    angles = np.outer(longitude, orders)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(longitude), -1)

    def apply(field: Array) -> Array:
        by_order = ((field * around) @ waves).reshape(len(colatitude), -1, 2).swapaxes(0, 1)
        result = synthesis @ (analysis @ by_order)
        return result.swapaxes(0, 1).reshape(len(colatitude), -1) @ waves.T

    return apply


def heaviside_projection(grid: Grid, threshold: float) -> Operator:
    """The polynomials nearest to H(u - threshold), which have its moments on each panel.

    A panel that the threshold crosses is cut into cells. With u taken as linear, each is active by some fraction.
    """
    edges = np.linspace(0, 1, CELLS[grid.dimension] + 1)
    at_centres = _lagrange((edges[1:] + edges[:-1]) / 2)
    across = np.diff(_lagrange(edges), axis=0)
    centres = _tensor([at_centres] * grid.dimension)
    changes = [across]
    if grid.dimension == 2:
        changes = [np.kron(across, at_centres), np.kron(at_centres, across)]
    outline = _tensor([_lagrange(np.linspace(0, 1, ORDER + 1))] * grid.dimension)
    nodes, weights = gauss(edges, ORDER)
    integrals = (weights[:, None] * _lagrange(nodes)).reshape(-1, ORDER, ORDER).sum(axis=1)
    projection = _tensor([integrals / _WEIGHTS] * grid.dimension)

    def apply(field: Array) -> Array:
        excess = grid.by_panel(field - threshold)
        rate = np.heaviside(excess, 0.5)
        samples = excess @ outline.T
        # The margin of half the range takes in a peak that crosses between the samples.
        crossed = np.abs(samples).min(axis=-1) < np.ptp(samples, axis=-1) / 2
        near = excess[crossed]
        change = np.sqrt(sum((near @ matrix.T) ** 2 for matrix in changes))
        active = np.clip(0.5 + near @ centres.T / (change + 1e-300), 0, 1)
        rate[crossed] = active @ projection
        return grid.by_axis(rate)

    return apply


def _of_activity(entry: Any) -> Any:
    """The formula of the population u, in an entry that may be given by population."""
    while isinstance(entry, dict):
        entry = entry["u"]
    return entry


def solve(case: Case, grid: Grid, times: Array, tolerance: float) -> Array:
    """The field at times that run from 0 to the end, with axes for time, population and each coordinate.

    The equation is u' = -u + W f(u) + input, or with adaptation u' = -u - β a + W f(u) + input and τ a' = u - a.
    """
    problem = case.problem
    positions = grid.positions(grid.axes)
    make_operator = sphere_operator if grid.shape == "sphere" else box_operator
    integral = make_operator(grid, formula(_of_activity(problem["kernel"])))
    stimulus = formula(_of_activity(problem.get("input", 0)))
    firing_rate = formula(problem["firing_rate"])
    if case.threshold is not None:
        project = heaviside_projection(grid, case.threshold)

    shape = (len(problem.get("populations", ["u"])), *map(len, grid.axes))
    state = np.zeros(shape)
    state[0] = formula(_of_activity(problem["initial"]))(**positions)

    def derivative(t: float, flat: Array, start: float, end: float) -> Array:
        u, *adaptation = flat.reshape(shape)
        rate = firing_rate(u=u) if case.threshold is None else project(u)
        inside = min(max(t, math.nextafter(start, end)), math.nextafter(end, start))  # this side of a switch
        change = -u + integral(rate) + stimulus(t=inside, **positions)
        if not adaptation:
            return change.ravel()
        [a] = adaptation
        return np.ravel([change + problem["linear"]["u"]["a"] * a, (u - a) / problem["tau"]["a"]])

    # A high order does not pay where the firing rate is rough.
    method = "RK45" if case.kind in ("steep", "heaviside", "rectified") else "DOP853"
    history = [state.reshape(1, -1)]
    last = state.ravel()
    for span in itertools.pairwise([0, *case.switches, times[-1]]):
        wanted = times[(times > span[0]) & (times <= span[1])]
        outputs = np.union1d(wanted, span[1])
        # Near rest, steps grow to the limit of stability, where the values between them are poor.
        result = solve_ivp(
            derivative, span, last, method, outputs, args=span, rtol=tolerance, atol=tolerance, max_step=1
        )
        if not result.success:
            raise ArithmeticError(f"the plain solver failed on problem {case.name}: {result.message}")
        history.append(result.y.T[: len(wanted)])
        last = result.y[:, -1]
    return np.concatenate(history).reshape(len(times), *shape)
