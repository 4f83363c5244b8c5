"""Transforms of whole blocks and cubes, each held as eight vectors."""

import numpy as np

from ..cubes import TWIST
from .butterflies import BUTTERFLIES, Butterflies, Rows, sums_and_differences
from .simd import add_up, transpose


def block_transform(name: str) -> Butterflies:
    """Return the transform from the rows of a block, or of a "cube", to the columns of its spectrum."""
    if name == "cube":
        return Butterflies(forward=_cube_dct, inverse=_inverse_cube_dct)
    forward, inverse = BUTTERFLIES[name]
    return Butterflies(
        forward=lambda rows: forward(transpose(forward(rows))),
        inverse=lambda columns: inverse(transpose(inverse(columns))),
    )


def orthonormal_dct(rows: Rows) -> Rows:
    """Return the rows of the orthonormal 2-D DCT of a block."""
    return _dct(transpose(_dct(transpose(rows))))


def _interleave(first: Rows, second: Rows) -> Rows:
    return [row for pair in zip(first, second, strict=True) for row in pair]


def _odd_frequencies(rows: Rows) -> Rows:
    """Multiply by the odd half of the DCT of twice as many rows. That matrix is its own transpose."""
    size = 2 * len(rows)
    odd = np.arange(1, size, 2)
    matrix = np.cos(np.pi * np.outer(odd, odd) / (2 * size)) / 2
    return [add_up([row * weight for weight, row in zip(weights, rows, strict=True)]) for weights in matrix]


def _dct(rows: Rows) -> Rows:
    """Return the DCT across some vectors, by halving. It is scaled so as to be orthonormal across eight."""
    if len(rows) == 1:
        return [rows[0] * 8**-0.5]
    mirrored = [(rows[i], rows[-1 - i]) for i in range(len(rows) // 2)]
    differences = [a - b for a, b in mirrored]
    even = _dct([a + b for a, b in mirrored])
    return _interleave(even, _odd_frequencies(differences))


def _inverse_dct(rows: Rows) -> Rows:
    if len(rows) == 1:
        return [rows[0] * 8**-0.5]
    first_half, mirrored_half = sums_and_differences(_inverse_dct(rows[::2]), _odd_frequencies(rows[1::2]))
    return first_half + mirrored_half[::-1]


def _dct4(rows: Rows) -> Rows:
    """Return the orthonormal DCT across four vectors."""
    return [row * 2**0.5 for row in _dct(rows)]


def _inverse_dct4(rows: Rows) -> Rows:
    return [row * 2**0.5 for row in _inverse_dct(rows)]


def _twist(rows: Rows, sign: int) -> Rows:
    """Rotate the odd lanes of the first four rows with the last four. Scale all by the half that butterflies omit."""
    lane_pairs = rows[0].lanes // 2
    cos = rows[0].like([1 / 2, TWIST[0] / 2] * lane_pairs)
    sin = rows[0].like([0, sign * TWIST[1] / 2] * lane_pairs)
    pairs = list(zip(rows[:4], rows[4:], strict=True))
    return [a * cos + b * sin for a, b in pairs] + [b * cos - a * sin for a, b in pairs]


def _cube_dct(rows: Rows) -> Rows:
    """Return the orthonormal 3-D DCT of a cube, which is laid out as in `cubes`."""
    # The first butterflies down each plane, and the DCT in depth.
    sums, differences = sums_and_differences(rows[::2], rows[1::2])
    columns = transpose(_interleave(_dct4(sums), _dct4(differences)))
    # The second butterflies down each plane, the DCT along its rows, and the rotation that ends the DCT down it.
    sums, differences = sums_and_differences(columns[:4], columns[4:])
    return _twist(_dct4(sums) + _dct4(differences), sign=1)


def _inverse_cube_dct(columns: Rows) -> Rows:
    columns = _twist(columns, sign=-1)
    sums, differences = sums_and_differences(_inverse_dct4(columns[:4]), _inverse_dct4(columns[4:]))
    rows = transpose(sums + differences)
    sums, differences = sums_and_differences(_inverse_dct4(rows[::2]), _inverse_dct4(rows[1::2]))
    return _interleave(sums, differences)
