"""What is compared when blocks are matched: the guide image, or a description of each block."""

from itertools import product

import numpy as np

from ..backends.base import Backend
from ..backends.device import Section
from ..backends.guides import GuideBlend
from ..backends.search import Matches, grid_references
from ..common.arrays import Array
from .stages import FOLDED_RESOLUTION, GUIDE_RESOLUTION, WHITENING_REACH, Stage
from .steps import Measurements
from .transforms import real_basis


def luminance(planes: Array, first_is_luminance: bool) -> Array:
    """Return the channels' mean, scaled so that its noise has unit variance, as one channel."""
    if first_is_luminance or planes.shape[1] == 1:
        return planes[:, :1]
    return planes.sum(axis=1, keepdims=True) * planes.shape[1] ** -0.5


def whitening_kernels(covariance: np.ndarray) -> np.ndarray:
    """Return a small filter for each autocovariance, that flattens the noise's spectrum at a variance of at most 1.

    Correlated noise has few degrees of freedom in a block, so matching would find blocks that share
    their noise, and the group would keep it.
    """
    lags = np.fft.ifftshift(covariance, axes=(1, 2))
    power = np.maximum(np.fft.fft2(lags).real, 0) / np.maximum(lags[:, :1, :1], 1e-30) + 1e-9
    near = np.arange(-WHITENING_REACH, WHITENING_REACH + 1)
    kernels = np.fft.ifft2((power + 0.2) ** -0.5).real[:, near[:, None], near]  # the floor spares the quiet frequencies
    passed = power * np.abs(np.fft.fft2(kernels, power.shape[1:])) ** 2
    return (kernels / np.sqrt(np.maximum(lags[:, 0, 0], 1) * passed.mean(axis=(1, 2)))[:, None, None]).astype(
        np.float32
    )


def make_guide(
    backend: Backend, measured: Measurements, noisy: Array, pilot: Array, resolution: int, noisy_share: float = 1.0
) -> Array:
    """Return the plane that is searched: luminance, in whole steps of ``1 / resolution`` sigma."""
    channels = 1 if measured.first_is_luminance else noisy.shape[1]
    gain = resolution * channels**-0.5
    whitening = None
    if measured.covariance.shape[2] > 1:
        whitening = backend.xp.asarray(whitening_kernels(measured.covariance[:, :channels].mean(axis=1)))
    blend = GuideBlend(channels, gain * noisy_share, gain * (1 - noisy_share), resolution == FOLDED_RESOLUTION)
    return backend.guide(noisy, pilot, blend, whitening)


def block_descriptors(backend: Backend, guide: Array, stage: Stage) -> Array:
    """Return as planes, for the block at each position, its thresholded spectrum or else its pixels less their mean."""
    xp, block = backend.xp, stage.search.block
    images, rows, columns = len(guide), guide.shape[2] - block + 1, guide.shape[3] - block + 1
    analysis, least = (xp.asarray(each) for each in real_basis(stage.shrink.transform, block))
    # Where a block is flat, rounding alike in every pixel would make it tie with its neighbours.
    dither = xp.asarray((np.arange(block**2, dtype=np.float32)[:, None] + 0.5) / block**2)

    def compute(section: Section) -> Array:
        area, height = guide[section[0], 0, section[2].start :], section[2].stop - section[2].start
        shape, strides = (len(area), block, block, height, columns), area.strides + area.strides[1:]
        blocks = xp.lib.stride_tricks.as_strided(area, shape, strides).copy().reshape(len(area), block**2, -1)
        if stage.prefilter:
            parts = (analysis @ blocks).reshape(len(area), len(least), -1, height * columns)
            parts *= (parts * parts).sum(axis=2, keepdims=True) >= least * (stage.prefilter * GUIDE_RESOLUTION) ** 2
            return xp.rint(parts, out=parts).reshape(len(area), -1, height, columns)
        blocks += dither - blocks.sum(axis=1, keepdims=True) / block**2
        return xp.floor(blocks, out=blocks).reshape(len(area), -1, height, columns)

    return backend.device.build((images, len(analysis) if stage.prefilter else block**2, rows, columns), compute)


def match_around(backend: Backend, guide: Array, stage: Stage, rows: range, columns: range) -> Matches:
    """Match the references at some rows and columns, reading only what their windows reach."""
    xp, search = backend.xp, stage.search
    top, left = (max(0, places[0] - search.radius) for places in (rows, columns))
    bottom, right = (places[-1] + search.radius + search.block for places in (rows, columns))
    area = xp.ascontiguousarray(guide[:, :, top:bottom, left:right], np.float32)
    references = grid_references(xp, len(guide), rows, columns) - xp.asarray(np.array([0, top, left], np.int32))
    corners, counts = backend.match_at(
        block_descriptors(backend, area, stage) if stage.uses_descriptors else area, references, search
    )
    return Matches(corners + xp.asarray(np.array([top, left], np.int16)), counts)


def find_matches(backend: Backend, guide: Array, stage: Stage) -> Matches:
    """Match every reference block of the grid."""
    search = stage.search
    if not stage.uses_descriptors:
        return backend.match(guide, search) if stage.folds_guide else backend.match_grid(guide, search)

    # Descriptions are block**2 times the size of the image, so they are made a square at a time.
    positions = max(backend.device.memory() // (32 * search.block**2), (2 * search.side) ** 2)
    side = max(1, (int(positions**0.5) - search.side) // search.step)
    count = max(1, positions // (guide.shape[2] * guide.shape[3]))
    shape = (len(guide), *search.grid(*guide.shape[2:]))
    corners, counts = backend.xp.empty((*shape, search.group, 2), np.int16), backend.xp.empty(shape, np.int32)
    for image, i, j in product(range(0, shape[0], count), range(0, shape[1], side), range(0, shape[2], side)):
        part = np.s_[image : image + count, i : i + side, j : j + side]
        rows, columns = (range(0, shape[axis] * search.step, search.step)[part[axis]] for axis in (1, 2))
        found = match_around(backend, guide[part[0]], stage, rows, columns)
        corners[part] = found.corners.reshape(corners[part].shape)
        counts[part] = found.counts.reshape(counts[part].shape)
    return Matches(corners.reshape(-1, search.group, 2), counts.reshape(-1))
