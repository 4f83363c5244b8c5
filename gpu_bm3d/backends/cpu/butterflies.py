"""The 8-point transforms of the fused route, across eight vectors. Their rows do not have unit length.

That saves a multiplication for each value, each way. Shrinking makes up for it, by the tables of `corrections`.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..filters import FUSED_BLOCK
from .simd import Value

Rows: TypeAlias = list[Any]  # of `Value`, or of NumPy's arrays when a transform is being measured

_BIOR_LIFT = -11 / 64  # on a period of 8, bior1.5 is Haar with this one lifting step
_SQRT_HALF = 0.5**0.5
_TAN_1, _TAN_2, _TAN_3 = np.tan(np.pi * np.arange(1, 4) / 16).tolist()  # of the DCT's rotations


class Butterflies(NamedTuple):
    """A transform, and what undoes it once each coefficient has been multiplied by `Corrections.value`."""

    forward: Callable[[Rows], Rows]
    inverse: Callable[[Rows], Rows]


def _butterfly(a: Any, b: Any) -> tuple[Any, Any]:
    return a + b, a - b


def sums_and_differences(first: Rows, second: Rows) -> tuple[Rows, Rows]:
    """Return a butterfly of each pair of rows: all the sums, and all the differences."""
    pairs = list(zip(first, second, strict=True))
    return [a + b for a, b in pairs], [a - b for a, b in pairs]


def _plus(start: Any, factor: float, row: Any) -> Any:
    """Return ``start + factor * row``. LLVM would not fuse a product that is used twice."""
    if isinstance(row, Value):
        return row.times_plus(factor, start)
    return start + row * factor


def _rotate(a: Any, b: Any, tangent: float) -> tuple[Any, Any]:
    """Rotate a pair by an angle with this tangent, and lengthen it by the secant."""
    return _plus(a, tangent, b), _plus(b, -tangent, a)


def _dct(rows: Rows) -> Rows:
    # Mirrored samples' sums give the even frequencies, and their differences the odd ones.
    s0, d0 = _butterfly(rows[0], rows[7])
    s1, d1 = _butterfly(rows[1], rows[6])
    s2, d2 = _butterfly(rows[2], rows[5])
    s3, d3 = _butterfly(rows[3], rows[4])

    outer_sum, outer_difference = _butterfly(s0, s3)
    inner_sum, inner_difference = _butterfly(s1, s2)
    f0, f4 = _butterfly(outer_sum, inner_sum)
    f2, f6 = _rotate(outer_difference, inner_difference, _TAN_2)

    p, q = _butterfly(d1, d2)
    f1, f7 = _rotate(_plus(d0, _SQRT_HALF, p), _plus(d3, _SQRT_HALF, q), _TAN_1)
    f3, f5 = _rotate(_plus(d0, -_SQRT_HALF, p), _plus(d3, -_SQRT_HALF, q), -_TAN_3)
    return [f0, f1, f2, f3, f4, f5, f6, f7]


def _inverse_dct(rows: Rows) -> Rows:
    f0, f1, f2, f3, f4, f5, f6, f7 = rows
    outer_sum, inner_sum = _butterfly(f0, f4)
    outer_difference, inner_difference = _rotate(f2, f6, -_TAN_2)
    s0, s3 = _butterfly(outer_sum, outer_difference)
    s1, s2 = _butterfly(inner_sum, inner_difference)

    a, c = _rotate(f1, f7, -_TAN_1)
    b, d = _rotate(f3, f5, _TAN_3)
    d0, p = _butterfly(a, b)
    d3, q = _butterfly(c, d)
    d1, d2 = _butterfly(p, q)

    x0, x7 = _butterfly(s0, d0)
    x3, x4 = _butterfly(s3, d3)
    x1 = _plus(s1, _SQRT_HALF, d1)
    x6 = _plus(s1, -_SQRT_HALF, d1)
    x2 = _plus(s2, _SQRT_HALF, d2)
    x5 = _plus(s2, -_SQRT_HALF, d2)
    return [x0, x1, x2, x3, x4, x5, x6, x7]


def _haar_step(rows: Rows) -> tuple[Rows, Rows]:
    return sums_and_differences(rows[::2], rows[1::2])


def _inverse_haar_step(sums: Rows, differences: Rows) -> Rows:
    rows: Rows = []
    for pair in zip(sums, differences, strict=True):
        rows += _butterfly(*pair)
    return rows


def _wavelet(lift: float) -> Butterflies:
    """Return Haar's transform, in which the finest details `lift` the coarser coefficients."""

    def forward(rows: Rows) -> Rows:
        sums, fine = _haar_step(rows)
        sums, middle = _haar_step(sums)
        mean, coarse = _haar_step(sums)
        if lift:
            together, opposed = _butterfly(fine[0] - fine[2], fine[1] - fine[3])
            coarse = [_plus(coarse[0], 2 * lift, opposed)]
            middle = [_plus(middle[0], -lift, together), _plus(middle[1], lift, together)]
        return mean + coarse + middle + fine

    def inverse(rows: Rows) -> Rows:
        fine = rows[4:]
        sums = _inverse_haar_step(rows[:1], rows[1:2])
        sums = _inverse_haar_step(sums, rows[2:4])
        if lift:
            even = fine[0] - fine[2]
            odd = fine[1] - fine[3]
            sums = [
                _plus(sums[0], lift, odd),
                _plus(sums[1], -lift, even),
                _plus(sums[2], -lift, odd),
                _plus(sums[3], lift, even),
            ]
        return _inverse_haar_step(sums, fine)

    return Butterflies(forward=forward, inverse=inverse)


BUTTERFLIES = {
    "dct": Butterflies(forward=_dct, inverse=_inverse_dct),
    "haar": _wavelet(lift=0),
    "bior1.5": _wavelet(lift=_BIOR_LIFT),
}


class Corrections(NamedTuple):
    """Factors for each coefficient of a 2-D spectrum, as float32 tables of 8x8."""

    noise: np.ndarray  # on the variance that it would have if the transform's rows had unit length
    value: np.ndarray  # on the coefficient itself, before the inverse


@cache
def corrections(transform: str) -> Corrections:
    """Measure a transform's corrections. One that is not in `BUTTERFLIES` needs none, and gets ones."""
    if transform in BUTTERFLIES:
        identity = list(np.eye(FUSED_BLOCK))
        analysis = np.array(BUTTERFLIES[transform].forward(identity))
        synthesis = np.array(BUTTERFLIES[transform].inverse(identity))
        noise = np.square(analysis).sum(axis=1)
        value = 1 / np.diag(analysis @ synthesis)
    else:
        noise = np.ones(FUSED_BLOCK)
        value = np.ones(FUSED_BLOCK)
    return Corrections(noise=np.outer(noise, noise).astype(np.float32), value=np.outer(value, value).astype(np.float32))
