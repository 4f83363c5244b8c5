"""The 8-point transforms of the fused route, as butterflies across eight vectors."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..cubes import TWIST
from .simd import Value, transpose

Rows: TypeAlias = list[Value]

_LIFT = -11 / 64  # on a period of 8, bior1.5 is Haar with this one lifting step


def _dot(weights: np.ndarray, rows: Rows) -> Value:
    terms = [row * weight for weight, row in zip(weights, rows, strict=True)]
    return sum(terms[1:], terms[0])


def _odd_cosines(size: int) -> np.ndarray:
    odd = np.arange(1, size, 2)
    return np.cos(np.pi * np.outer(odd, odd) / (2 * size)) / 2


def _dct(rows: Rows) -> Rows:
    if len(rows) == 1:
        return [rows[0] * 8**-0.5]
    mirrored = [(rows[i], rows[-1 - i]) for i in range(len(rows) // 2)]
    differences = [a - b for a, b in mirrored]
    even = _dct([a + b for a, b in mirrored])
    odd = [_dot(weights, differences) for weights in _odd_cosines(len(rows))]
    return [row for pair in zip(even, odd, strict=True) for row in pair]


def _inverse_dct(rows: Rows) -> Rows:
    if len(rows) == 1:
        return [rows[0] * 8**-0.5]
    even = _inverse_dct(rows[::2])
    pairs = list(zip(even, (_dot(weights, rows[1::2]) for weights in _odd_cosines(len(rows))), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in reversed(pairs)]


def _split(rows: Rows) -> tuple[Rows, Rows]:
    pairs = list(zip(rows[::2], rows[1::2], strict=True))
    return [a + b for a, b in pairs], [a - b for a, b in pairs]


def _merge(sums: Rows, differences: Rows, scale: float) -> Rows:
    return [row for a, b in zip(sums, differences, strict=True) for row in (a + b * scale, a - b * scale)]


def _wavelet(lift: float) -> tuple[Callable[[Rows], Rows], Callable[[Rows], Rows]]:
    # The lifting step changes the lengths of the coarse and middle rows.
    coarse_norm, middle_norm = np.sqrt(8 + 32 * lift**2), np.sqrt(4 + 8 * lift**2)

    def forward(rows: Rows) -> Rows:
        sums, fine = _split(rows)
        sums, middle = _split(sums)
        if lift:
            even, odd = fine[0] - fine[2], fine[1] - fine[3]
            sums = [sums[0] + (even - odd) * lift, sums[1] - (even - odd) * lift]
            middle = [middle[0] - (even + odd) * lift, middle[1] + (even + odd) * lift]
        mean, coarse = _split(sums)
        levels = ((mean, 8**-0.5), (coarse, 1 / coarse_norm), (middle, 1 / middle_norm), (fine, 2**-0.5))
        return [row * scale for level, scale in levels for row in level]

    def inverse(rows: Rows) -> Rows:
        sums = _merge(_merge([rows[0] * 8**-0.5], rows[1:2], coarse_norm / 8), rows[2:4], middle_norm / 4)
        if lift:
            even, odd = ((rows[i] - rows[i + 2]) * (lift * 2**-0.5) for i in (4, 5))
            sums = [sums[0] + odd, sums[1] - even, sums[2] - odd, sums[3] + even]
        return _merge(sums, rows[4:], 2**-0.5)

    return forward, inverse


# name -> (forward, inverse)
TRANSFORMS = {"dct": (_dct, _inverse_dct), "haar": _wavelet(0), "bior1.5": _wavelet(_LIFT)}


def _dct4(rows: Rows) -> Rows:
    return [row * 2**0.5 for row in _dct(rows)]


def _inverse_dct4(rows: Rows) -> Rows:
    return [row * 2**0.5 for row in _inverse_dct(rows)]


def _pairs(first: Rows, second: Rows) -> tuple[Rows, Rows]:
    pairs = list(zip(first, second, strict=True))
    return [a + b for a, b in pairs], [a - b for a, b in pairs]


def _twist(rows: Rows, sign: int) -> Rows:
    """Rotate the odd lanes, and scale all by the half that the four butterflies leave out."""
    cos, sin = (
        rows[0].like([even / 2, odd / 2] * (rows[0].lanes // 2)) for even, odd in ((1, TWIST[0]), (0, sign * TWIST[1]))
    )
    pairs = list(zip(rows[:4], rows[4:], strict=True))
    return [a * cos + b * sin for a, b in pairs] + [b * cos - a * sin for a, b in pairs]


def _interleaved(first: Rows, second: Rows) -> Rows:
    return [row for pair in zip(first, second, strict=True) for row in pair]


def _cube(rows: Rows) -> Rows:
    rows = transpose(_interleaved(*map(_dct4, _pairs(rows[::2], rows[1::2]))))
    sums, differences = map(_dct4, _pairs(rows[:4], rows[4:]))
    return _twist(sums + differences, 1)


def _inverse_cube(rows: Rows) -> Rows:
    rows = _twist(rows, -1)
    first, second = _pairs(_inverse_dct4(rows[:4]), _inverse_dct4(rows[4:]))
    rows = transpose(first + second)
    return _interleaved(*_pairs(_inverse_dct4(rows[::2]), _inverse_dct4(rows[1::2])))


def whole_block(name: str) -> tuple[Callable[[Rows], Rows], Callable[[Rows], Rows]]:
    """Return the transform from a block's or a "cube"'s rows to the columns of its spectrum, and its inverse."""
    if name == "cube":
        return _cube, _inverse_cube
    forward, inverse = TRANSFORMS[name]
    return (lambda rows: forward(transpose(forward(rows)))), (lambda rows: inverse(transpose(inverse(rows))))
