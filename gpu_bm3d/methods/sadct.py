"""The shape-adaptive DCT: a DCT of each column's own length, then of each row's."""

from functools import cache

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from .bases import dct_matrix, wavelet_matrix
from .transforms import Transform


@cache
def _dct_table(block: int) -> np.ndarray:
    """Return ``table[length, sample, frequency]``, zero past the length and at sample `block`."""
    table = np.zeros((block + 1, block + 1, block), np.float32)
    for length in range(1, block + 1):
        table[length, :length, :length] = dct_matrix(length).T
    return table


class ShapeAdaptive(Transform):
    """The SA-DCT on each group's own mask, then Haar along the group.

    It is orthonormal on the mask. Coefficients gather towards the top left; the rest are zero.
    """

    def __init__(self, backend: Backend, masks: Array, size: int) -> None:
        xp, self.block = backend.xp, masks.shape[-1]
        self.xp, self.haar = xp, xp.asarray(wavelet_matrix(size).astype(np.float32))
        table, frequency = xp.asarray(_dct_table(self.block)), xp.arange(self.block)

        def line_transforms(lines: Array) -> tuple[Array, Array]:
            lengths = lines.sum(axis=2, keepdims=True)
            samples = xp.where(lines, xp.cumsum(lines, axis=2) - 1, self.block)
            return table[lengths, samples][:, None], lengths

        self.columns, heights = line_transforms(masks.swapaxes(1, 2) != 0)
        self.rows, widths = line_transforms((frequency < heights).swapaxes(1, 2))
        self.multiplicity = (frequency < widths).reshape(len(masks), 1, -1).astype(np.float32)
        # A short DCT steps through the frequencies faster than the block's own.
        vertical = xp.minimum(frequency[:, None] * self.block // heights.max(axis=1, keepdims=True), self.block - 1)
        horizontal = xp.minimum(frequency * self.block // xp.maximum(widths, 1), self.block - 1)
        self.nearest_dct = (vertical * self.block + horizontal).reshape(len(masks), 1, -1)

    def forward(self, groups: Array) -> Array:
        # With the group's axis last, each line is one small matrix product.
        lines = self.columns.swapaxes(3, 4) @ self.xp.ascontiguousarray(groups.transpose(0, 1, 4, 3, 2))
        lines = self.rows.swapaxes(3, 4) @ lines.swapaxes(2, 3)
        return self.haar @ lines.reshape(*groups.shape[:2], self.block**2, -1).swapaxes(2, 3)

    def inverse(self, spectra: Array) -> Array:
        lines = (spectra.swapaxes(2, 3) @ self.haar).reshape(*spectra.shape[:2], self.block, self.block, -1)
        lines = self.columns @ (self.rows @ lines).swapaxes(2, 3)
        return self.xp.ascontiguousarray(lines.transpose(0, 1, 4, 3, 2))
