"""The matrices of the 1-D and 2-D transforms.

A matrix has one basis function in each row. Every one has unit length, and the first is constant. The rows of a 2-D
basis are blocks, flattened in C order.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

# What lifts the Haar wavelet to bior1.5: the weights of the details one and two places away. They are taps of that
# wavelet's low-pass filter, (3, -3, -22, 22, 128, 128, 22, -22, -3, 3) / 128.
BIOR_1_5_LIFTING = (-22 / 128, 3 / 128)
_RANK_TOLERANCE = 1e-9  # singular values below this share of the largest are rounding errors


@cache
def dct_matrix(size: int) -> np.ndarray:
    """Return the orthonormal 1-D DCT-II. It is written out since SciPy is slow to import."""
    index = np.arange(size)
    cosines = np.cos(np.pi * np.outer(index, 2 * index + 1) / (2 * size))
    scale = np.sqrt(np.where(index == 0, 1, 2) / size)
    return cosines * scale[:, None]


@cache
def wavelet_matrix(size: int, lifting: tuple[float, ...] = ()) -> np.ndarray:
    """Return a full periodic 1-D wavelet decomposition, coarsest first. With no `lifting`, it is Haar's."""
    coarse = np.eye(size)
    details: list[np.ndarray] = []
    while len(coarse) > 1:
        even = coarse[::2]
        odd = coarse[1::2]
        detail = even - odd
        coarse = even + odd
        for distance, weight in enumerate(lifting, 1):
            coarse = coarse + weight * (np.roll(detail, distance, axis=0) - np.roll(detail, -distance, axis=0))
        details.insert(0, detail)
    return _with_unit_rows(np.concatenate([coarse, *details]))


def radon_projections(prime: int) -> np.ndarray:
    """Return the finite Radon transform of a block whose side is `prime`, as ``(direction, line, pixel)``."""
    y, x = np.indices((prime, prime)).reshape(2, -1)
    lines = np.arange(prime)[:, None]
    is_on_line = [(a * y + b * x) % prime == lines for a, b in _shortest_normals(prime)]
    return np.array(is_on_line) / np.sqrt(prime)


def _shortest_normals(prime: int) -> list[tuple[int, int]]:
    """Return a normal vector for each of the finite Radon transform's ``prime + 1`` directions.

    Many normals give the lines of one direction, each in another order. The shortest keeps neighbouring lines next to
    each other in the projection, which is the *optimal ordering*.
    """
    half = prime // 2
    normals = []
    for a in range(-half, half + 1):
        for b in range(half + 1):
            if b > 0 or a > 0:  # one of each pair of opposites
                normals.append((a, b))
    normals.sort(key=lambda normal: np.dot(normal, normal))

    by_slope: dict[int | None, tuple[int, int]] = {}
    for a, b in normals:
        slope = a * pow(b, -1, prime) % prime if b else None
        by_slope.setdefault(slope, (a, b))
    return list(by_slope.values())


def _radon_basis(prime: int, along_projection: np.ndarray) -> np.ndarray:
    """Return the block's mean, and then the projections of what is left, each under a 1-D transform."""
    projections = radon_projections(prime)
    without_mean = projections - projections.mean(axis=2, keepdims=True)
    rows = (along_projection @ without_mean).reshape(-1, prime**2)
    constant = np.full(prime**2, 1 / prime)
    return np.vstack([constant, _with_unit_rows(rows)])


def _fourier_basis(block: int) -> np.ndarray:
    """Return the half of the 2-D DFT that real blocks need."""
    impulses = np.eye(block * block).reshape(-1, block, block)
    return np.fft.rfft2(impulses, norm="ortho").reshape(block * block, -1).T


def _separable(matrix: np.ndarray) -> np.ndarray:
    """Return the 2-D basis that applies a 1-D transform down the columns and along the rows."""
    return np.kron(matrix, matrix)


def _with_unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


# The 2-D transforms by name. Each function takes the side of a block.
BASES: dict[str, Callable[[int], np.ndarray]] = {
    "dct": lambda block: _separable(dct_matrix(block)),
    "haar": lambda block: _separable(wavelet_matrix(block)),
    "bior1.5": lambda block: _separable(wavelet_matrix(block, BIOR_1_5_LIFTING)),
    "dft": _fourier_basis,
    "frat": lambda block: _radon_basis(block, np.eye(block)),
    "frat-dct": lambda block: _radon_basis(block, dct_matrix(block)[1:]),
}


@cache
def basis(name: str, block: int) -> np.ndarray:
    """Return a 2-D transform as ``(coefficients, pixels)``."""
    return BASES[name](block)


@cache
def inverse_basis(name: str, block: int) -> np.ndarray:
    """Return the inverse of `basis`: ``(pixels, coefficients)``. For a redundant one it is the pseudo-inverse."""
    return np.linalg.pinv(basis(name, block), rcond=_RANK_TOLERANCE)


class RealBasis(NamedTuple):
    """A 2-D transform in real float32 rows, which keep the distances between blocks."""

    # (rows, pixels). A complex coefficient takes two rows, for its two parts, and stands for its conjugate too.
    rows: np.ndarray
    # (coefficients, 1, 1): what a squared threshold is multiplied by. It is 2 for a coefficient that stands for two,
    # and 0 for the block's mean, which is always kept.
    threshold_factors: np.ndarray


@cache
def real_basis(name: str, block: int) -> RealBasis:
    """Return a 2-D transform in the form in which blocks are compared after a hard threshold."""
    if name == "dft":
        rows, factors = _real_fourier_basis(block)
    else:
        rows = basis(name, block)
        factors = np.ones(len(rows))
    factors[0] = 0
    return RealBasis(rows=rows.astype(np.float32), threshold_factors=factors.astype(np.float32)[:, None, None])


def _real_fourier_basis(block: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the DFT's real rows, for one of each conjugate pair, and how many coefficients each pair of rows holds."""
    vertical, horizontal = np.indices((block, block)).reshape(2, -1)
    index = vertical * block + horizontal
    conjugate = (-vertical % block) * block + (-horizontal % block)
    is_kept = index <= conjugate
    multiplicity = np.where(index < conjugate, 2.0, 1.0)

    dft = _separable(np.fft.fft(np.eye(block), norm="ortho"))
    kept = (dft * np.sqrt(multiplicity)[:, None])[is_kept]
    rows = np.stack([kept.real, kept.imag], axis=1).reshape(-1, block**2)
    return rows, multiplicity[is_kept]
