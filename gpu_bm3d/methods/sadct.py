"""The shape-adaptive DCT (SA-DCT), which transforms only the pixels of a block that are under a mask.

Each column's pixels are pushed to the top, and get a DCT of their own length. Then each row of the result is pushed to
the left, and gets a DCT of its own length.
"""

from functools import cache
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from .bases import dct_matrix, wavelet_matrix
from .transforms import Transform


class ShapeAdaptive(Transform):
    """The SA-DCT under each group's own mask, then the Haar transform along groups of `size` blocks.

    `masks` is ``(groups, block, block)``. The transform is orthonormal on a mask, and has one coefficient for each of
    its pixels. They gather towards the top left of a block's spectrum, and the rest of that is 0.
    """

    def __init__(self, backend: Backend, masks: Array, size: int) -> None:
        xp = backend.xp
        group_count, _, block = masks.shape
        self.xp = xp
        self.block = block
        self.haar = xp.asarray(wavelet_matrix(size).astype(np.float32))

        table = xp.asarray(_dct_table(block))
        frequencies = xp.arange(block)
        in_columns = masks.swapaxes(1, 2) != 0
        self.column_dcts, heights = _line_dcts(xp, table, in_columns)
        in_rows = (frequencies < heights).swapaxes(1, 2)
        self.row_dcts, widths = _line_dcts(xp, table, in_rows)
        self.multiplicity = (frequencies < widths).reshape(group_count, 1, -1).astype(np.float32)

        # A short DCT steps through the frequencies faster than the whole block's does.
        vertical = xp.minimum(frequencies[:, None] * block // heights.max(axis=1, keepdims=True), block - 1)
        horizontal = xp.minimum(frequencies * block // xp.maximum(widths, 1), block - 1)
        # For each coefficient, the whole block's that is nearest in frequency, and so has about the same noise.
        self.nearest_dct = (vertical * block + horizontal).reshape(group_count, 1, -1)

    def forward(self, groups: Array) -> Array:
        # With the group's axis last, each line is one small matrix product.
        columns = self.xp.ascontiguousarray(groups.transpose(0, 1, 4, 3, 2))
        column_spectra = self.column_dcts.swapaxes(3, 4) @ columns
        rows = column_spectra.swapaxes(2, 3)
        row_spectra = self.row_dcts.swapaxes(3, 4) @ rows
        block_spectra = row_spectra.reshape(*groups.shape[:2], self.block**2, -1).swapaxes(2, 3)
        return self.haar @ block_spectra

    def inverse(self, spectra: Array) -> Array:
        block_spectra = spectra.swapaxes(2, 3) @ self.haar
        row_spectra = block_spectra.reshape(*spectra.shape[:2], self.block, self.block, -1)
        rows = self.row_dcts @ row_spectra
        columns = self.column_dcts @ rows.swapaxes(2, 3)
        return self.xp.ascontiguousarray(columns.transpose(0, 1, 4, 3, 2))


def _line_dcts(xp: Any, table: Array, in_lines: Array) -> tuple[Array, Array]:
    """Return a DCT for each line of the boolean ``(groups, lines, pixels)``, over its true pixels, and their counts.

    The DCTs are ``(groups, 1, lines, pixels, frequencies)``, and the counts are ``(groups, lines, 1)``.
    """
    outside = in_lines.shape[2]
    lengths = in_lines.sum(axis=2, keepdims=True)
    samples = xp.where(in_lines, xp.cumsum(in_lines, axis=2) - 1, outside)
    return table[lengths, samples][:, None], lengths


@cache
def _dct_table(block: int) -> np.ndarray:
    """Return the DCTs of every length as ``table[length, sample, frequency]``, padded with 0.

    The sample `block` is always 0, and stands for a pixel outside the mask.
    """
    table = np.zeros((block + 1, block + 1, block), np.float32)
    for length in range(1, block + 1):
        table[length, :length, :length] = dct_matrix(length).T
    return table
