"""Delayed integrals by a rule's own nodes. Each pair of points reads the past at exactly its own delay."""

from functools import partial

import numpy as np
from scipy import sparse

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.errors import IncompatibleError
from nfsolve.model.terms import Kernel
from nfsolve.operators.convolution import jumps_on_grid, pairs_by_lag, regular_axes
from nfsolve.operators.delayed.waves import ByWaves, Waves
from nfsolve.operators.dense import require_room, row_blocks
from nfsolve.operators.structure import NEGLIGIBLE, structure_of
from nfsolve.past import Pieces
from nfsolve.spaces.points import Points, Rule

#: A delay does not carry a kink of the past forward where the kernel is below this fraction of its peak. Empirical.
FAINT = 1e-9
#: Up to this many pairs of points, listing them beats the FFT. Empirical.
_FEW_PAIRS = 1000
#: The numbers that a listed pair takes, with those that are made for it at each use.
NUMBERS_PER_PAIR = 5


def distinct_lags(delays: Array, weights: Array) -> Array:
    """The sorted delays whose weight is not faint. Delays that differ only by rounding are merged."""
    lags = np.sort(delays[np.abs(weights) > FAINT * np.abs(weights).max(initial=0)])
    return lags[np.diff(lags, prepend=-np.inf) > 1e-12 * lags.max(initial=0)]


def _reading(pieces: Pieces, t: float, delays: Array) -> slice:
    """Which of the sorted delays reach from t into the pieces."""
    return slice(*delays.searchsorted([t - pieces.edges[-1], t - pieces.edges[0]]))


class Constant:
    """W, applied to the integrand as it was a fixed time ago."""

    def __init__(self, name: str, apply: Linear, delay: float) -> None:
        self.name = name
        self.apply = apply
        self.shortest = self.longest = delay
        self.lags = np.array([delay])

    def stored(self, values: Array) -> Array:
        return values

    def __call__(self, pieces: Pieces, t: float) -> Array:
        (piece,), powers = pieces.powers(t - self.lags)
        return np.tensordot(powers[0], pieces.coefficients[piece], 1)

    def finished(self, total: Array) -> Array:
        if len(total) == 1:  # some operators take only vectors
            return self.apply(total[0])[None]
        return self.apply(total)


class ByPairs:
    """A delayed integral for any kernel, delay and domain, from a list of pairs of points sorted by their delay."""

    name = "dense"

    def __init__(self, kernel: Kernel, targets: Points, rule: Rule) -> None:
        x = targets.array
        y = rule.points.array
        self.shape = len(x), len(y)
        peak = max(
            float(np.abs(block).max()) for _, block in row_blocks(kernel, x[:: max(len(x) // 16, 1)], y)
        )
        require_room(kernel, 2 * NUMBERS_PER_PAIR * structure_of(kernel).support_share * len(x) * len(y))
        found = []
        for rows, block in row_blocks(kernel, x, y):
            i, j = np.nonzero(np.abs(block) > NEGLIGIBLE * peak)
            delays = kernel.delay.checked(kernel.delay(x[rows, None], y[None]))
            found.append(
                (
                    (i + rows.start).astype(np.int32),
                    j.astype(np.int32),
                    block[i, j] * rule.weights[j],
                    delays[i, j],
                )
            )
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        del found
        order = np.argsort(columns[-1], kind="stable")
        self.targets, self.sources, self.weights, self.delays = (column[order] for column in columns)
        self.shortest = float(self.delays.min(initial=np.inf if len(order) else 0))
        self.longest = float(self.delays.max(initial=0))
        self.lags = distinct_lags(self.delays, self.weights)

    def stored(self, values: Array) -> Array:
        return values.swapaxes(1, 2)

    def __call__(self, pieces: Pieces, t: float) -> Array:
        _, count, sources, samples = pieces.coefficients.shape
        past = pieces.coefficients.reshape(-1, samples)
        total = np.zeros((self.shape[0], samples))
        reading = _reading(pieces, t, self.delays)
        for block in blocks(reading.stop - reading.start, count * samples, 1 << 18):
            pairs = slice(reading.start + block.start, reading.start + block.stop)
            piece, powers = pieces.powers(t - self.delays[pairs])
            rows = (piece * count * sources + self.sources[pairs])[:, None] + sources * np.arange(count)
            values = np.einsum("pk,pks->ps", powers, past[rows])
            if samples == 1:
                total[:, 0] += np.bincount(
                    self.targets[pairs], values[:, 0] * self.weights[pairs], len(total)
                )
            else:
                places = self.targets[pairs], np.arange(len(values))
                total += sparse.coo_array((self.weights[pairs], places), (len(total), len(values))) @ values
        return total

    def finished(self, total: Array) -> Array:
        return total.T


def _multipliers(
    waves: Waves, shape: tuple[int, ...], entries: tuple[Array, ...], pieces: Pieces, t: float
) -> Array:
    """The kernel times each piece's powers of time, transformed. `entries` are sorted by delay."""
    delays, weights, places = entries
    count = pieces.coefficients.shape[1]
    bounds = delays.searchsorted(t - pieces.edges)
    found = np.empty(0)
    for part in blocks(len(pieces.middles), count * int(np.prod(shape)), 1 << 19):
        reading = slice(bounds[part.stop], bounds[part.start])
        piece, powers = pieces.powers(t - delays[reading])
        tables = np.zeros((part.stop - part.start, count, np.prod(shape)))
        within = (piece - part.start).clip(0, len(tables) - 1)
        tables[within, :, places[reading]] = weights[reading, None] * powers
        spectra = waves.spectra(tables.reshape(-1, *shape))
        if not found.size:
            found = np.empty((len(pieces.middles) * count, *spectra.shape[1:]), spectra.dtype)
        found = found.astype(np.result_type(found, spectra), copy=False)
        found[count * part.start : count * part.stop] = spectra
    return found


def _by_fft(kernel: Kernel, targets: Points, rule: Rule) -> ByWaves | None:
    structures = [structure_of(kernel), structure_of(kernel.delay)]
    if not all(each.is_plain_convolution for each in structures):
        return None
    if not (axes := regular_axes(kernel.domain, targets, rule.points)):
        return None
    wraps = all(each.wraps(product.core) for each in structures for product in each.products)
    x, y = pairs_by_lag(axes, wraps)
    by_lag = kernel(x, y)
    delays = kernel.delay.checked(kernel.delay(x, y))
    if (
        not np.isfinite(by_lag).all()
        or jumps_on_grid(kernel, x, y, by_lag)
        or jumps_on_grid(kernel.delay, x, y, delays)
    ):
        return None
    places = np.flatnonzero(np.abs(by_lag) >= NEGLIGIBLE * np.abs(by_lag).max())
    places = places[np.argsort(delays.ravel()[places], kind="stable")]
    entries = delays.ravel()[places], by_lag.ravel()[places], places
    waves = Waves(axes, wraps)
    return ByWaves(
        "fft",
        distinct_lags(*entries[:2]),
        (float(entries[0][0]), float(entries[0][-1])),
        (lambda values: waves.analyse(values * rule.weights), waves.synthesise),
        partial(_multipliers, waves, by_lag.shape, entries),
    )


def on_nodes(kernel: Kernel, targets: Points, rule: Rule, choice: str) -> ByWaves | ByPairs:
    """The integral with a delay that varies, by the rule's nodes: by FFT if that suits, and else pair by pair."""
    tries_fft = choice == "fft" or (choice == "auto" and len(targets) * len(rule.points) > _FEW_PAIRS)
    if tries_fft and (found := _by_fft(kernel, targets, rule)):
        return found
    if choice in ("fft", "separable"):
        raise IncompatibleError(
            f"the operator {choice} does not suit {kernel.name} with its delay. The FFT needs both to be functions of "
            "x - y, on equispaced nodes or equal elements. Use auto."
        )
    return ByPairs(kernel, targets, rule)
