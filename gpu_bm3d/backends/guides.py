"""The guide: the image of integers in which blocks are matched."""

from typing import NamedTuple

# A fold can hide a step between neighbours, so the pixels beside a tall one are marked. Both are in a guide's units,
# and were set on flat shapes with steps of 12 to 1000 sigma.
TALL_STEP = 96
MARK = 16


class Blend(NamedTuple):
    """What a guide is made of: the sum of the first `channels` of the noisy planes and of the pilot, each weighted."""

    channels: int
    noisy: float
    pilot: float
    folded: bool
