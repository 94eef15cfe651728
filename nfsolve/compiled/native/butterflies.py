"""A circular convolution on a table of real values, whose two sides are powers of two.

1. Eight real columns are one column of packs. It is transformed, and the transforms of its real and imaginary parts
   are told apart. Of those, half the frequencies are kept, as the rest are their conjugates.
2. Four such frequencies are one row of packs. It is transformed, multiplied by the spectrum and transformed back,
   all while it is in cache.
3. The columns are transformed back.

A convolution does not mind the order of its frequencies, so none of these transforms sorts them.
"""

from collections.abc import Callable
from typing import Any

import numba

from nfsolve.arrays import Array
from nfsolve.compiled.native.elementary import ahead, inlined, row
from nfsolve.compiled.native.machine import array, compile_function
from nfsolve.compiled.native.packs import LANES, WIDTH, conjugate, load, repeated, store, times_i, transposed

called = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@inlined
def _root(roots: Any, k: int) -> Any:
    return repeated(roots[2 * k], roots[2 * k + 1])


@inlined
def _pairs(x: Any, length: int) -> None:
    """Transforms of length 2, which are their own inverse."""
    for i in range(0, length, 2):
        a = load(x, i)
        b = load(x, i + 1)
        store(x, i, a + b)
        store(x, i + 1, a - b)


@called
def _forward(x: Any, length: int, roots: Any, turn: int) -> None:
    """Decimation in frequency, by fours, into bit-reversed order. `roots` has exp(-2 π i k / turn) for each k."""
    span = length
    while span >= 4:
        quarter = span // 4
        stride = turn // span
        for start in range(0, length, span):
            for j in range(quarter):
                i = start + j
                a = load(x, i)
                b = load(x, i + quarter)
                c = load(x, i + 2 * quarter)
                d = load(x, i + 3 * quarter)
                second = (a + c) - (b + d)
                first = (a - c) - times_i(b - d)
                third = (a - c) + times_i(b - d)
                if j:
                    first = first * _root(roots, j * stride)
                    second = second * _root(roots, 2 * j * stride)
                    third = third * _root(roots, 3 * j * stride)
                store(x, i, (a + c) + (b + d))
                store(x, i + quarter, second)
                store(x, i + 2 * quarter, first)
                store(x, i + 3 * quarter, third)
        span = quarter
    if span == 2:
        _pairs(x, length)


@called
def _backward(x: Any, length: int, roots: Any, turn: int) -> None:
    """The same steps in reverse: the inverse, times `length`."""
    quarter = length
    while quarter >= 4:
        quarter //= 4
    if quarter == 2:
        _pairs(x, length)
    while quarter < length:
        span = 4 * quarter
        stride = turn // span
        for start in range(0, length, span):
            for j in range(quarter):
                i = start + j
                mean = load(x, i)
                second = load(x, i + quarter)
                first = load(x, i + 2 * quarter)
                third = load(x, i + 3 * quarter)
                if j:
                    first = first * conjugate(_root(roots, j * stride))
                    second = second * conjugate(_root(roots, 2 * j * stride))
                    third = third * conjugate(_root(roots, 3 * j * stride))
                store(x, i, (mean + second) + (first + third))
                store(x, i + quarter, (mean - second) + times_i(first - third))
                store(x, i + 2 * quarter, (mean + second) - (first + third))
                store(x, i + 3 * quarter, (mean - second) - times_i(first - third))
        quarter = span


@inlined
def _apart(column: Any, places: Any, k: int) -> tuple[Any, Any]:
    """Twice the k-th frequency of a column's real part, and of its imaginary part."""
    wave = load(column, places[k])
    mirror = conjugate(load(column, places[len(places) - 1 - k]))
    return wave + mirror, times_i(mirror - wave)


@inlined
def _together(column: Any, places: Any, k: int, real: Any, imaginary: Any) -> None:
    store(column, places[k], real + times_i(imaginary))
    store(column, places[len(places) - 1 - k], conjugate(real - times_i(imaginary)))


@called
def _column_to_rows(column: Any, places: Any, waves: Array, strip: int) -> None:
    for group in range(len(waves)):
        k = LANES * group
        a = _apart(column, places, k)
        b = _apart(column, places, k + 1)
        c = _apart(column, places, k + 2)
        d = _apart(column, places, k + 3)
        reals = transposed(a[0], b[0], c[0], d[0])
        imaginaries = transposed(a[1], b[1], c[1], d[1])
        line = row(waves, group)
        for lane in range(LANES):
            store(line, WIDTH * strip + lane, reals[lane])
            store(line, WIDTH * strip + LANES + lane, imaginaries[lane])


@called
def _rows_to_column(column: Any, places: Any, waves: Array, strip: int) -> None:
    """The highest group goes first, since its spare lanes fall on frequencies of the next."""
    length = len(places) - 1
    for k in range(LANES * len(waves), length // 2 + 1):
        _together(column, places, k, repeated(0.0, 0.0), repeated(0.0, 0.0))
    for group in range(len(waves) - 1, -1, -1):
        line = row(waves, group)
        i = WIDTH * strip
        reals = transposed(load(line, i), load(line, i + 1), load(line, i + 2), load(line, i + 3))
        imaginaries = transposed(load(line, i + 4), load(line, i + 5), load(line, i + 6), load(line, i + 7))
        for lane in range(LANES):
            _together(column, places, LANES * group + lane, reals[lane], imaginaries[lane])


@called
def _multiply(x: Any, factors: Any, length: int, conjugated: bool) -> None:
    for i in range(length):
        factor = load(factors, i)
        store(x, i, load(x, i) * (conjugate(factor) if conjugated else factor))


def convolve(
    out: Array,
    values: Array,
    spectrum: Array,
    twiddles: Array,
    roots: Array,
    places: Array,
    columns: Array,
    waves: Array,
) -> None:
    """`values` is a number of tables, flattened, and `out` receives their convolutions.

    Args:
        spectrum: A row of packs for each four frequencies of the columns. Higher frequencies are dropped.
        twiddles: Factors of the same shape, which make the table one long line; or no rows, for a sheet.
        roots: The cosine and minus the sine, in turn, of equal steps round a circle: as many as the longer side has.
        places: Where `_forward` leaves each frequency of a column, and the first once more.
        columns: Room for a few columns of packs, which are fetched together.
        waves: Room of the spectrum's shape.
    """
    height = len(places) - 1
    width = spectrum.shape[1] // WIDTH
    strips = width // WIDTH
    circle = row(roots, 0)
    turn = len(roots) // 2
    for start in range(0, len(out), height * width):
        table = ahead(row(values, 0), start)
        for first in range(0, strips, len(columns)):
            for i in range(height):
                for j in range(len(columns)):
                    store(row(columns, j), i, load(table, i * strips + first + j))
            for j in range(len(columns)):
                _forward(row(columns, j), height, circle, turn)
                _column_to_rows(row(columns, j), places, waves, first + j)

        for group in range(len(waves)):
            line = row(waves, group)
            if len(twiddles):
                _multiply(line, row(twiddles, group), width, numba.boolean(False))
            _forward(line, width, circle, turn)
            _multiply(line, row(spectrum, group), width, numba.boolean(False))
            _backward(line, width, circle, turn)
            if len(twiddles):
                _multiply(line, row(twiddles, group), width, numba.boolean(True))

        table = ahead(row(out, 0), start)
        for first in range(0, strips, len(columns)):
            for j in range(len(columns)):
                _rows_to_column(row(columns, j), places, waves, first + j)
                _backward(row(columns, j), height, circle, turn)
            for i in range(height):
                for j in range(len(columns)):
                    store(table, i * strips + first + j, load(row(columns, j), i))


def compiled() -> Callable[..., None]:
    room = array(2, written=True)
    tables = [array(2), array(2), array(1), numba.intp[::1]]
    return compile_function(convolve, [array(1, written=True), array(1), *tables, room, room])
