"""Block matching, and what it compares: the guide, or a descriptor of each of the guide's blocks."""

import math
from itertools import product

import numpy as np

from ..backends.base import Backend
from ..backends.device import Section
from ..backends.guides import GuideBlend
from ..backends.search import Matches, grid_references
from ..common.arrays import Array
from .bases import real_basis
from .stages import FOLDED_RESOLUTION, WHITENING_REACH, Stage
from .steps import Measurements

# Added to the noise's spectrum, as a share of its mean, before it is inverted for whitening. Less would whiten more
# fully, but would amplify the frequencies at which there is hardly any noise.
WHITENING_FLOOR = 0.2
_MIN_VARIANCE = 1e-30  # so that an image without noise does not divide by 0
_MIN_POWER = 1e-9  # so that its filter does not either
# The memory that is budgeted for each float32 of the descriptors, which so take an eighth of the device's.
_BYTES_PER_DESCRIPTOR_VALUE = 32


def luminance(images: Array, first_is_luminance: bool) -> Array:
    """Return the first channel or else the channels' mean, scaled to keep a noise of sigma 1, as one channel."""
    channels = images.shape[1]
    if first_is_luminance or channels == 1:
        return images[:, :1]
    return images.sum(axis=1, keepdims=True) * channels**-0.5


def make_guide(
    backend: Backend, measured: Measurements, noisy: Array, pilot: Array, resolution: int, noisy_share: float = 1.0
) -> Array:
    """Return the images in which blocks are matched: luminance, in integers of which `resolution` make a sigma.

    `noisy_share` of it comes from the noisy images, and the rest from the pilot.
    """
    channels = 1 if measured.first_is_luminance else noisy.shape[1]
    gain = resolution * channels**-0.5
    blend = GuideBlend(
        channels=channels,
        noisy=gain * noisy_share,
        pilot=gain * (1 - noisy_share),
        folded=resolution == FOLDED_RESOLUTION,
    )
    whitening = None
    if measured.is_correlated:
        covariance = measured.covariance[:, :channels].mean(axis=1)
        whitening = backend.xp.asarray(whitening_kernels(covariance))
    return backend.guide(noisy, pilot, blend, whitening)


def whitening_kernels(covariance: np.ndarray) -> np.ndarray:
    """Return a 5x5 filter for each ``(images, lags, lags)`` autocovariance, that flattens the noise's spectrum.

    Correlated noise has few degrees of freedom in a block, so matching would find blocks that share their noise, and
    the group would keep it. The filtered noise keeps its variance, up to at most 1.
    """
    from_lag_0 = np.fft.ifftshift(covariance, axes=(1, 2))
    variance = from_lag_0[:, :1, :1]
    power = np.maximum(np.fft.fft2(from_lag_0).real, 0) / np.maximum(variance, _MIN_VARIANCE) + _MIN_POWER

    whole_filters = np.fft.ifft2((power + WHITENING_FLOOR) ** -0.5).real
    taps = np.arange(-WHITENING_REACH, WHITENING_REACH + 1)
    kernels = whole_filters[:, taps[:, None], taps]

    filtered_power = power * np.abs(np.fft.fft2(kernels, power.shape[1:])) ** 2
    variance_gain = filtered_power.mean(axis=(1, 2), keepdims=True)
    kernels = kernels / np.sqrt(np.maximum(variance, 1) * variance_gain)
    return kernels.astype(np.float32)


def find_matches(backend: Backend, guide: Array, stage: Stage) -> Matches:
    """Return the group of every reference block on the grid."""
    if stage.uses_descriptors:
        return _match_in_parts(backend, guide, stage)
    if stage.folds_guide:
        return backend.match(guide, stage.search)
    return backend.match_grid(guide, stage.search)


def _match_in_parts(backend: Backend, guide: Array, stage: Stage) -> Matches:
    """Match the grid a square of references at a time, since descriptors are ``block**2`` times an image's size."""
    search = stage.search
    image_count, _, height, width = guide.shape
    row_count, column_count = search.grid(height, width)
    rows = range(0, row_count * search.step, search.step)
    columns = range(0, column_count * search.step, search.step)

    affordable_pixels = backend.device.memory() // (_BYTES_PER_DESCRIPTOR_VALUE * search.block**2)
    pixels_per_part = max(affordable_pixels, (2 * search.side) ** 2)
    references_per_side = max(1, (math.isqrt(pixels_per_part) - search.side) // search.step)
    images_per_part = max(1, pixels_per_part // (height * width))

    corners = backend.xp.empty((image_count, row_count, column_count, search.group, 2), np.int16)
    counts = backend.xp.empty((image_count, row_count, column_count), np.int32)
    for part in product(
        _slices(image_count, images_per_part),
        _slices(row_count, references_per_side),
        _slices(column_count, references_per_side),
    ):
        in_images, in_rows, in_columns = part
        found = match_around(backend, guide[in_images], stage, rows[in_rows], columns[in_columns])
        corners[part] = found.corners.reshape(corners[part].shape)
        counts[part] = found.counts.reshape(counts[part].shape)
    return Matches(corners=corners.reshape(-1, search.group, 2), counts=counts.reshape(-1))


def _slices(total: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(0, total, length)]


def match_around(backend: Backend, guide: Array, stage: Stage, rows: range, columns: range) -> Matches:
    """Match the references at the crossings of some rows and columns, reading only their search windows."""
    xp = backend.xp
    search = stage.search
    top = max(0, rows[0] - search.radius)
    left = max(0, columns[0] - search.radius)
    bottom = rows[-1] + search.radius + search.block
    right = columns[-1] + search.radius + search.block
    area = xp.ascontiguousarray(guide[:, :, top:bottom, left:right], np.float32)

    references = grid_references(xp, len(guide), rows, columns) - xp.asarray(np.array([0, top, left], np.int32))
    if stage.uses_descriptors:
        area = block_descriptors(backend, area, stage)
    in_area = backend.match_at(area, references, search)
    corners = in_area.corners + xp.asarray(np.array([top, left], np.int16))
    return Matches(corners=corners, counts=in_area.counts)


def block_descriptors(backend: Backend, guide: Array, stage: Stage) -> Array:
    """Return ``(images, values, rows, columns)``: the integers that stand for the block at each position of a guide.

    They are the block's 2-D spectrum after a hard threshold if the stage has a prefilter, and otherwise its pixels
    less their mean. Both are from the first BM3D (Dabov and others, 2006).
    """
    xp = backend.xp
    block = stage.search.block
    area = block**2
    image_count, _, height, width = guide.shape
    rows = height - block + 1
    columns = width - block + 1

    basis = real_basis(stage.shrink.transform, block)
    analysis = xp.asarray(basis.rows)
    threshold_factors = xp.asarray(basis.threshold_factors)
    squared_threshold = (stage.prefilter * stage.resolution) ** 2
    # Where a block is flat, rounding alike in every pixel would make it tie with its neighbours.
    dither = xp.asarray((np.arange(area, dtype=np.float32)[:, None] + 0.5) / area)

    def thresholded_spectra(blocks: Array) -> Array:
        count, _, positions = blocks.shape
        # The third axis has a coefficient's real and imaginary parts, or its one real value.
        parts = (analysis @ blocks).reshape(count, len(threshold_factors), -1, positions)
        energy = (parts * parts).sum(axis=2, keepdims=True)
        parts *= energy >= threshold_factors * squared_threshold
        return xp.rint(parts, out=parts)

    def without_means(blocks: Array) -> Array:
        blocks += dither - blocks.sum(axis=1, keepdims=True) / area
        return xp.floor(blocks, out=blocks)

    def compute(section: Section) -> Array:
        in_images, _, in_rows = section
        pixels = guide[in_images, 0, in_rows.start :]
        count = len(pixels)
        section_rows = in_rows.stop - in_rows.start
        # The second and third axes run within a block, and the last two over the blocks' positions.
        shape = (count, block, block, section_rows, columns)
        windows = xp.lib.stride_tricks.as_strided(pixels, shape, pixels.strides + pixels.strides[1:])
        blocks = windows.copy().reshape(count, area, -1)
        descriptors = thresholded_spectra(blocks) if stage.prefilter else without_means(blocks)
        return descriptors.reshape(count, -1, section_rows, columns)

    values = len(analysis) if stage.prefilter else area
    return backend.device.build((image_count, values, rows, columns), compute)
