"""Transforms of whole blocks and cubes, and the normalised DCT."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..cubes import TWIST
from .butterflies import BUTTERFLIES
from .simd import Value, transpose

Rows: TypeAlias = list[Value]


def _dot(weights: np.ndarray, rows: Rows) -> Value:
    terms = [row * weight for weight, row in zip(weights, rows, strict=True)]
    return sum(terms[1:], terms[0])


def _odd_cosines(size: int) -> np.ndarray:
    odd = np.arange(1, size, 2)
    return np.cos(np.pi * np.outer(odd, odd) / (2 * size)) / 2


def dct(rows: Rows) -> Rows:
    """Return the DCT across eight vectors. Across fewer, it is not normalised."""
    if len(rows) == 1:
        return [rows[0] * 8**-0.5]
    mirrored = [(rows[i], rows[-1 - i]) for i in range(len(rows) // 2)]
    differences = [a - b for a, b in mirrored]
    even = dct([a + b for a, b in mirrored])
    odd = [_dot(weights, differences) for weights in _odd_cosines(len(rows))]
    return [row for pair in zip(even, odd, strict=True) for row in pair]


def _inverse_dct(rows: Rows) -> Rows:
    if len(rows) == 1:
        return [rows[0] * 8**-0.5]
    even = _inverse_dct(rows[::2])
    pairs = list(zip(even, (_dot(weights, rows[1::2]) for weights in _odd_cosines(len(rows))), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in reversed(pairs)]


def _dct4(rows: Rows) -> Rows:
    return [row * 2**0.5 for row in dct(rows)]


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
    forward, inverse = BUTTERFLIES[name]
    return (lambda rows: forward(transpose(forward(rows)))), (lambda rows: inverse(transpose(inverse(rows))))
