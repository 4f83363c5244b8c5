"""The guide: the image of integers in which blocks are matched. This is the definition of `Backend.guide`.

A *folded* guide fits 7 bits. Its values run up to 127 and back down, like a folding rule, so near values stay
as near however wide the image's range is.
"""

from typing import NamedTuple

import numpy as np

from .device import Device, Section
from .mirroring import mirrored

FOLDED_ZERO = 64  # what 0 becomes in a folded guide: the middle of its range

# A fold can hide a step between neighbours, so the pixels beside a tall one are marked. Both are in a guide's units,
# and were set on flat shapes with steps of 12 to 1000 sigma.
TALL_STEP = 96
MAX_STEP_MARK = 16


class GuideBlend(NamedTuple):
    """What a guide is made of: a weighted sum of the noisy image and of the pilot."""

    channels: int  # how many of the first channels are added together
    noisy: float  # the noisy image's weight, in the guide's units to a sigma
    pilot: float  # the pilot's
    folded: bool


def make_guide(
    device: Device, noisy: np.ndarray, pilot: np.ndarray | None, blend: GuideBlend, whitening: np.ndarray | None
) -> np.ndarray:
    """Return the guide, ``(images, 1, height, width)``. The arguments are those of `Backend.guide`."""
    shape = (len(noisy), 1, *noisy.shape[2:])

    def blended(section: Section) -> np.ndarray:
        guide = _sum_channels(noisy[section], blend.channels) * np.float32(blend.noisy)
        if pilot is not None:
            guide += _sum_channels(pilot[section], blend.channels) * np.float32(blend.pilot)
        return guide

    def marked(section: Section) -> np.ndarray:
        images, channels, rows = section
        top = max(0, rows.start - 1)  # a mark depends on the rows above and below
        guide = _rounded(blended((images, channels, slice(top, rows.stop + 1))))
        return mark_tall_steps(guide)[:, :, rows.start - top : rows.stop - top]

    def whitened(section: Section) -> np.ndarray:
        images, _, rows = section
        assert whitening is not None
        return _rounded(_correlate(unwhitened[images], whitening[images], rows))

    def integers(section: Section) -> np.ndarray:
        if whitening is not None:  # which brings out every edge, so none needs a mark
            return whitened(section)
        if blend.folded:
            return marked(section)
        return _rounded(blended(section))

    if whitening is not None:
        unwhitened = device.build(shape, blended)
    if blend.folded:
        return device.fill(np.empty(shape, np.uint8), lambda section: fold(integers(section)))
    return device.build(shape, integers)


def _sum_channels(images: np.ndarray, count: int) -> np.ndarray:
    if count == 1:
        return images[:, :1]
    return images[:, :count].sum(axis=1, keepdims=True)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round in place."""
    return np.rint(values, out=values)


def _correlate(images: np.ndarray, filters: np.ndarray, rows: slice) -> np.ndarray:
    """Return some rows of one-channel images, each correlated with its own square filter."""
    side = filters.shape[1]
    margin = side // 2
    height = rows.stop - rows.start
    width = images.shape[3]
    padded = mirrored(images, top=rows.start - margin, height=height + side - 1, left=-margin, width=width + side - 1)
    result = np.zeros((len(images), 1, height, width), np.float32)
    for i, j in np.ndindex(side, side):
        result += padded[:, :, i : i + height, j : j + width] * filters[:, i, j, None, None, None]
    return result


def mark_tall_steps(guide: np.ndarray) -> np.ndarray:
    """Move each pixel of an unfolded guide away from its four neighbours, where the steps to them are tall.

    It moves by as much as those steps exceed `TALL_STEP`, and at most by `MAX_STEP_MARK` in all.
    """
    if guide.max() - guide.min() <= TALL_STEP:
        return guide
    height, width = guide.shape[-2:]
    pixels = guide.ravel()
    marks = None
    for stride, length in ((width, height), (1, width)):  # down the columns, and then along the rows
        steps = pixels[stride:] - pixels[: len(pixels) - stride]
        tall = np.flatnonzero(np.abs(steps) > TALL_STEP)
        tall = tall[tall // stride % length != length - 1]  # the last pixel of a line has no next
        if tall.size == 0:
            continue
        if marks is None:
            marks = np.zeros_like(pixels)
        excess = steps[tall] - steps[tall].clip(-TALL_STEP, TALL_STEP)
        marks[tall + stride] += excess
        marks[tall] -= excess
    if marks is None:
        return guide
    return guide + marks.clip(-MAX_STEP_MARK, MAX_STEP_MARK).reshape(guide.shape)


def fold(guide: np.ndarray) -> np.ndarray:
    """Fold integers, of any type, into uint8 from 0 to 127."""
    wrapped = guide.astype(np.int32).astype(np.uint8)
    wrapped += np.uint8(FOLDED_ZERO)
    return np.minimum(wrapped, ~wrapped, out=wrapped)  # 128 to 255 become 127 down to 0
