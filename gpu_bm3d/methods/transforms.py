"""The 3-D transforms of the staged route.

Each maps groups ``(groups, channels, size, block, block)`` to spectra ``(groups, channels, size,
coefficients)``. Every basis function has unit length, and the first is constant.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from ..profiles import MAX_BLOCK


@cache
def dct_matrix(size: int) -> np.ndarray:
    """Return the orthonormal DCT-II."""
    k = np.arange(size)
    return np.cos(np.pi * np.outer(k, 2 * k + 1) / (2 * size)) * np.sqrt(np.where(k, 2, 1) / size)[:, None]


@cache
def wavelet_matrix(size: int, lifting: tuple[float, ...] = ()) -> np.ndarray:
    """Return a full periodic wavelet decomposition, coarsest first: Haar, unless it is lifted."""
    coarse = np.eye(size)
    details: list[np.ndarray] = []
    while len(coarse) > 1:
        detail, coarse = coarse[::2] - coarse[1::2], coarse[::2] + coarse[1::2]
        for reach, weight in enumerate(lifting, 1):
            coarse = coarse + weight * (np.roll(detail, reach, axis=0) - np.roll(detail, -reach, axis=0))
        details.insert(0, detail)
    matrix = np.concatenate([coarse, *details])
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def radon_projections(prime: int) -> np.ndarray:
    """Return the finite Radon transform as ``(direction, line, pixel)``, in the optimal ordering.

    Many normal vectors give the lines of one direction, each in another order. The shortest keeps
    neighbouring lines next to each other in the projection.
    """
    half = prime // 2
    normals = [(a, b) for a in range(-half, half + 1) for b in range(half + 1) if b or a > 0]
    shortest: dict[int, tuple[int, int]] = {}
    for a, b in sorted(normals, key=lambda normal: normal[0] ** 2 + normal[1] ** 2):
        shortest.setdefault(a * pow(b, -1, prime) % prime if b else prime, (a, b))
    i, j = np.indices((prime, prime)).reshape(2, -1)
    lines = [(a * i + b * j) % prime == np.arange(prime)[:, None] for a, b in shortest.values()]
    return np.array(lines) / np.sqrt(prime)


def _radon(prime: int, along: np.ndarray) -> np.ndarray:
    """Return the block's mean, then the projections of what is left, each transformed by `along`."""
    projections = radon_projections(prime)
    rows = (along @ (projections - projections.mean(axis=2, keepdims=True))).reshape(-1, prime**2)
    return np.vstack([np.full(prime**2, 1 / prime), rows / np.linalg.norm(rows, axis=1, keepdims=True)])


def _separable(matrix: np.ndarray) -> np.ndarray:
    return np.kron(matrix, matrix)


def _fourier(block: int) -> np.ndarray:
    impulses = np.eye(block * block).reshape(-1, block, block)
    return np.fft.rfft2(impulses, norm="ortho").reshape(block * block, -1).T


# name -> the 2-D basis for a block size, one row per coefficient
BASES: dict[str, Callable[[int], np.ndarray]] = {
    "dct": lambda block: _separable(dct_matrix(block)),
    "haar": lambda block: _separable(wavelet_matrix(block)),
    "bior1.5": lambda block: _separable(wavelet_matrix(block, (-22 / 128, 3 / 128))),
    "dft": _fourier,
    "frat": lambda block: _radon(block, np.eye(block)),
    "frat-dct": lambda block: _radon(block, dct_matrix(block)[1:]),
}


@cache
def basis(name: str, block: int) -> np.ndarray:
    """Return the 2-D basis functions of a transform as rows."""
    return BASES[name](block)


@cache
def _inverse_basis(name: str, block: int) -> np.ndarray:
    return np.linalg.pinv(basis(name, block), rcond=1e-9)


@cache
def real_basis(name: str, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the 2-D transform in real rows that keep distances, and each coefficient's share of a squared threshold.

    A complex coefficient takes two rows, and stands for its conjugate too. The mean's share is 0.
    """
    rows, shares = basis(name, block), np.ones(len(basis(name, block)))
    if name == "dft":
        i, j = np.indices((block, block)).reshape(2, -1)
        own, conjugate = i * block + j, -i % block * block + -j % block
        full, shares = _separable(np.fft.fft(np.eye(block), norm="ortho")), np.where(own < conjugate, 2.0, 1)
        full, shares = (full * np.sqrt(shares)[:, None])[own <= conjugate], shares[own <= conjugate]
        rows = np.stack([full.real, full.imag], axis=1).reshape(-1, block**2)
    shares[0] = 0
    return rows.astype(np.float32), shares.astype(np.float32)[:, None, None]


@cache
def _basis_autocorrelation(name: str, block: int) -> np.ndarray:
    """Return each basis function's autocorrelation, with lag 0 at ``[MAX_BLOCK, MAX_BLOCK]``."""
    power = np.abs(np.fft.fft2(basis(name, block).reshape(-1, block, block), (2 * MAX_BLOCK,) * 2)) ** 2
    return np.fft.fftshift(np.fft.ifft2(power).real, axes=(1, 2))


def coefficient_variance(name: str, block: int, covariance: np.ndarray) -> np.ndarray:
    """Return the variance of each 2-D coefficient of noise with an autocovariance of ``(..., lags, lags)``."""
    reach = covariance.shape[-1] // 2
    lags = slice(MAX_BLOCK - reach, MAX_BLOCK + reach + 1)
    variance = np.einsum("...ij,mij->...m", covariance, _basis_autocorrelation(name, block)[:, lags, lags])
    return np.maximum(variance, 1e-12).astype(np.float32, order="C")  # above 0, so that no gain is 0 / 0


def _matrix(backend: Backend, matrix: np.ndarray) -> Array:
    return backend.xp.asarray(np.ascontiguousarray(matrix, np.float32))


class Transform:
    """A 2-D basis, then Haar along the group: two matrix products."""

    multiplicity: Array = 1  # how many coefficients of the full spectrum each one stands for

    def __init__(self, backend: Backend, name: str, block: int, size: int) -> None:
        self.shape: tuple[int, ...] = (block, block)
        self.analysis = _matrix(backend, basis(name, block).T)
        self.synthesis = _matrix(backend, _inverse_basis(name, block).T)
        self.haar = _matrix(backend, wavelet_matrix(size))

    def forward(self, groups: Array) -> Array:
        """Return the groups' spectra."""
        return self.haar @ (groups.reshape(*groups.shape[:3], -1) @ self.analysis)

    def inverse(self, spectra: Array) -> Array:
        """Return the groups that have these spectra."""
        return ((self.haar.T @ spectra) @ self.synthesis).reshape(*spectra.shape[:3], *self.shape)


class DeepTransform(Transform):
    """The same for blocks with a depth, along which runs the DCT."""

    def __init__(self, backend: Backend, name: str, block: int, depth: int, size: int) -> None:
        super().__init__(backend, name, block, size)
        self.shape = (depth, block, block)
        self.analysis = _matrix(backend, np.kron(dct_matrix(depth), basis(name, block)).T)
        self.synthesis = _matrix(backend, np.kron(dct_matrix(depth).T, _inverse_basis(name, block)).T)


class Fourier(Transform):
    """The 3-D DFT, for groups of any size. Real input needs only half of the last axis."""

    def __init__(self, backend: Backend, block: int) -> None:
        self.fft, self.block = backend.device.fft, block
        columns = np.arange(block // 2 + 1)
        self.multiplicity = _matrix(backend, np.tile(np.where(2 * columns % block, 2, 1), block))

    def forward(self, groups: Array) -> Array:
        return self.fft.rfftn(groups, axes=(2, 3, 4), norm="ortho").reshape(*groups.shape[:3], -1)

    def inverse(self, spectra: Array) -> Array:
        halves = spectra.reshape(*spectra.shape[:3], self.block, -1)
        return self.fft.irfftn(halves, s=(spectra.shape[2], self.block, self.block), axes=(2, 3, 4), norm="ortho")


def make_transform(backend: Backend, name: str, block: int, size: int) -> Transform:
    """Return the transform for groups of `size` blocks."""
    return Fourier(backend, block) if name == "dft" else Transform(backend, name, block, size)
