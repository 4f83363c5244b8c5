"""The guide: the image of integers in which blocks are matched."""

from typing import NamedTuple

import numpy as np

# A fold can hide a step between neighbours, so the pixels beside a tall one are marked. Both are in a guide's units,
# and were set on flat shapes with steps of 12 to 1000 sigma.
TALL_STEP = 96
MAX_STEP_MARK = 16


class GuideBlend(NamedTuple):
    """What a guide is made of: the sum of the first `channels` of the noisy planes and of the pilot, each weighted."""

    channels: int
    noisy: float
    pilot: float
    folded: bool


def mark_tall_steps(whole: np.ndarray) -> np.ndarray:
    """Move each pixel away from its four neighbours, by as much as the steps to them pass `TALL_STEP`."""
    if whole.max() - whole.min() <= TALL_STEP:
        return whole
    pixels, (height, width) = whole.ravel(), whole.shape[-2:]
    marks = None
    for apart, side in ((width, height), (1, width)):
        steps = pixels[apart:] - pixels[: len(pixels) - apart]
        tall = np.flatnonzero(np.abs(steps) > TALL_STEP)
        tall = tall[tall // apart % side != side - 1]  # the last of a line has no next
        if tall.size:
            beyond = steps[tall] - steps[tall].clip(-TALL_STEP, TALL_STEP)
            marks = np.zeros_like(pixels) if marks is None else marks
            marks[tall + apart] += beyond
            marks[tall] -= beyond
    return whole if marks is None else whole + marks.clip(-MAX_STEP_MARK, MAX_STEP_MARK).reshape(whole.shape)


def fold(whole: np.ndarray) -> np.ndarray:
    """Return whole numbers as a folded guide, with 0 in the middle of its range."""
    wrapped = whole.astype(np.int32).astype(np.uint8)
    wrapped += np.uint8(64)
    return np.minimum(wrapped, ~wrapped, out=wrapped)
