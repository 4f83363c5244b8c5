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

_LIFT = -11 / 64  # on a period of 8, bior1.5 is Haar with this one lifting step
_HALF_ROOT = 0.5**0.5
_TAN_1, _TAN_2, _TAN_3 = np.tan(np.pi * np.arange(1, 4) / 16).tolist()


class Butterflies(NamedTuple):
    """A transform, and what undoes it once each coefficient has been corrected."""

    forward: Callable[[Rows], Rows]
    inverse: Callable[[Rows], Rows]


def _plus(start: Any, factor: float, row: Any) -> Any:
    """Return ``start + factor * row``. LLVM would not fuse a product that is used twice."""
    return row.times_plus(factor, start) if isinstance(row, Value) else start + row * factor


def _both(a: Any, b: Any) -> tuple[Any, Any]:
    return a + b, a - b


def _turned(a: Any, b: Any, tangent: float) -> tuple[Any, Any]:
    """Rotate a pair, and lengthen it."""
    return _plus(a, tangent, b), _plus(b, -tangent, a)


def _dct(rows: Rows) -> Rows:
    (s0, d0), (s1, d1), (s2, d2), (s3, d3) = (_both(rows[i], rows[-1 - i]) for i in range(4))
    (outer, outer_difference), (inner, inner_difference) = _both(s0, s3), _both(s1, s2)
    x0, x4 = _both(outer, inner)
    x2, x6 = _turned(outer_difference, inner_difference, _TAN_2)
    p, q = _both(d1, d2)
    x1, x7 = _turned(_plus(d0, _HALF_ROOT, p), _plus(d3, _HALF_ROOT, q), _TAN_1)
    x3, x5 = _turned(_plus(d0, -_HALF_ROOT, p), _plus(d3, -_HALF_ROOT, q), -_TAN_3)
    return [x0, x1, x2, x3, x4, x5, x6, x7]


def _inverse_dct(rows: Rows) -> Rows:
    x0, x1, x2, x3, x4, x5, x6, x7 = rows
    outer, inner = _both(x0, x4)
    outer_difference, inner_difference = _turned(x2, x6, -_TAN_2)
    (s0, s3), (s1, s2) = _both(outer, outer_difference), _both(inner, inner_difference)
    (a, c), (b, d) = _turned(x1, x7, -_TAN_1), _turned(x3, x5, _TAN_3)
    (d0, p), (d3, q) = _both(a, b), _both(c, d)
    d1, d2 = _both(p, q)
    first, last = _both(s0, d0)
    fourth, fifth = _both(s3, d3)
    second, seventh = _plus(s1, _HALF_ROOT, d1), _plus(s1, -_HALF_ROOT, d1)
    third, sixth = _plus(s2, _HALF_ROOT, d2), _plus(s2, -_HALF_ROOT, d2)
    return [first, second, third, fourth, fifth, sixth, seventh, last]


def _split(rows: Rows) -> tuple[Rows, Rows]:
    pairs = list(zip(rows[::2], rows[1::2], strict=True))
    return [a + b for a, b in pairs], [a - b for a, b in pairs]


def _merge(sums: Rows, differences: Rows) -> Rows:
    return [row for pair in zip(sums, differences, strict=True) for row in _both(*pair)]


def _wavelet(lift: float) -> Butterflies:
    def forward(rows: Rows) -> Rows:
        sums, fine = _split(rows)
        sums, middle = _split(sums)
        mean, coarse = _split(sums)
        if lift:
            both, opposed = _both(fine[0] - fine[2], fine[1] - fine[3])
            coarse = [_plus(coarse[0], 2 * lift, opposed)]
            middle = [_plus(middle[0], -lift, both), _plus(middle[1], lift, both)]
        return mean + coarse + middle + fine

    def inverse(rows: Rows) -> Rows:
        sums = _merge(_merge(rows[:1], rows[1:2]), rows[2:4])
        if lift:
            even, odd = rows[4] - rows[6], rows[5] - rows[7]
            lifts = (lift, odd), (-lift, even), (-lift, odd), (lift, even)
            sums = [_plus(row, *each) for row, each in zip(sums, lifts, strict=True)]
        return _merge(sums, rows[4:])

    return Butterflies(forward=forward, inverse=inverse)


BUTTERFLIES = {"dct": Butterflies(_dct, _inverse_dct), "haar": _wavelet(0), "bior1.5": _wavelet(_LIFT)}


class Corrections(NamedTuple):
    """Factors for each coefficient of a 2-D spectrum."""

    noise: np.ndarray  # on the variance that it would have in the normalised transform
    value: np.ndarray  # on the coefficient itself, before the inverse


@cache
def corrections(name: str) -> Corrections:
    """Measure a transform's. Any that is not among `BUTTERFLIES` is normalised."""
    squares = undoing = np.ones(FUSED_BLOCK)
    if name in BUTTERFLIES:
        analysis, synthesis = (np.array(each(list(np.eye(FUSED_BLOCK)))) for each in BUTTERFLIES[name])
        squares, undoing = np.square(analysis).sum(axis=1), 1 / np.diag(analysis @ synthesis)
    noise, value = (np.outer(each, each).astype(np.float32) for each in (squares, undoing))
    return Corrections(noise=noise, value=value)
