"""The 3-D transforms of the staged route: a 2-D transform of each block, then a 1-D transform along the group.

Each maps groups ``(groups, channels, size, block, block)`` to spectra ``(groups, channels, size, coefficients)``.
The matrices are in bases.py.
"""

from functools import cache

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from ..profiles import MAX_BLOCK
from .bases import basis, dct_matrix, inverse_basis, wavelet_matrix

MIN_VARIANCE = 1e-12  # of the noise, in a coefficient or a pixel. It is above 0, so that no gain is 0 / 0


class Transform:
    """A 2-D transform of each block, then the 1-D Haar transform along groups of `size` blocks."""

    multiplicity: Array = 1  # how many coefficients of the full spectrum each one stands for

    def __init__(self, backend: Backend, name: str, block: int, size: int) -> None:
        self.block_shape: tuple[int, ...] = (block, block)
        self.analysis = _on_device(backend, basis(name, block).T)
        self.synthesis = _on_device(backend, inverse_basis(name, block).T)
        self.haar = _on_device(backend, wavelet_matrix(size))

    def forward(self, groups: Array) -> Array:
        """Return the groups' 3-D spectra."""
        blocks = groups.reshape(*groups.shape[:3], -1)
        block_spectra = blocks @ self.analysis  # the 2-D transform
        return self.haar @ block_spectra  # the 1-D transform

    def inverse(self, spectra: Array) -> Array:
        """Return the groups that have these 3-D spectra."""
        block_spectra = self.haar.T @ spectra
        blocks = block_spectra @ self.synthesis
        return blocks.reshape(*spectra.shape[:3], *self.block_shape)


class DeepTransform(Transform):
    """The transform for a stack's blocks, ``(depth, block, block)``, with the DCT along their depth."""

    def __init__(self, backend: Backend, name: str, block: int, depth: int, size: int) -> None:
        super().__init__(backend, name, block, size)
        self.block_shape = (depth, block, block)
        self.analysis = _on_device(backend, np.kron(dct_matrix(depth), basis(name, block)).T)
        self.synthesis = _on_device(backend, np.kron(dct_matrix(depth).T, inverse_basis(name, block)).T)


class Fourier(Transform):
    """The 3-D DFT, for groups of any size. Real groups need only half of the last axis of their spectra."""

    def __init__(self, backend: Backend, block: int) -> None:
        self.fft = backend.device.fft
        self.block = block
        columns = np.arange(block // 2 + 1)
        is_own_conjugate = 2 * columns % block == 0
        self.multiplicity = _on_device(backend, np.tile(np.where(is_own_conjugate, 1, 2), block))

    def forward(self, groups: Array) -> Array:
        spectra = self.fft.rfftn(groups, axes=(2, 3, 4), norm="ortho")
        return spectra.reshape(*groups.shape[:3], -1)

    def inverse(self, spectra: Array) -> Array:
        size = spectra.shape[2]
        halves = spectra.reshape(*spectra.shape[:3], self.block, -1)
        return self.fft.irfftn(halves, s=(size, self.block, self.block), axes=(2, 3, 4), norm="ortho")


def make_transform(backend: Backend, name: str, block: int, size: int) -> Transform:
    """Return the 3-D transform for groups of `size` blocks, whose 2-D transform is called `name`."""
    if name == "dft":
        return Fourier(backend, block)
    return Transform(backend, name, block, size)


def _on_device(backend: Backend, matrix: np.ndarray) -> Array:
    return backend.xp.asarray(np.ascontiguousarray(matrix, np.float32))


def coefficient_variance(name: str, block: int, covariance: np.ndarray) -> np.ndarray:
    """Return the noise's variance in each coefficient of a 2-D transform: float32 ``(..., coefficients)``.

    `covariance` is the noise's autocovariance, ``(..., lags, lags)``, with lag 0 in the middle.
    """
    max_lag = covariance.shape[-1] // 2
    lags = slice(MAX_BLOCK - max_lag, MAX_BLOCK + max_lag + 1)
    autocorrelation = _basis_autocorrelation(name, block)[:, lags, lags]
    variance = np.einsum("...ij,mij->...m", covariance, autocorrelation)
    return np.maximum(variance, MIN_VARIANCE).astype(np.float32, order="C")


@cache
def _basis_autocorrelation(name: str, block: int) -> np.ndarray:
    """Return each basis function's autocorrelation, with lag 0 at ``[MAX_BLOCK, MAX_BLOCK]``."""
    functions = basis(name, block).reshape(-1, block, block)
    padded_size = (2 * MAX_BLOCK, 2 * MAX_BLOCK)  # so that no lag wraps round
    power = np.abs(np.fft.fft2(functions, padded_size)) ** 2
    return np.fft.fftshift(np.fft.ifft2(power).real, axes=(1, 2))
