"""A group's *level*: a factor on the noise's variance, for the place where the group's reference lies.

It multiplies the threshold's power, Wiener's, or the ridge. It also lowers the group's weight: a noisy
reference tends to match quiet blocks, and would smear them. kernels/levels.cuh does the same.
"""

from ..common.arrays import Array

LEVEL_RANGE = (1e-12, 1e12)  # of the levels that primitives take, so that no gain is 0 / 0 or inf / inf
# Between these, a weight goes as 1 / level. Over a wider range, sums in fixed point would lose their precision.
QUIET_LEVEL = 1 / 16
LOUD_LEVEL = 16.0


def level_weight(levels: Array) -> Array:
    """Return the factor on the weight of groups with these levels. It is at most 1."""
    return QUIET_LEVEL / levels.clip(QUIET_LEVEL, LOUD_LEVEL)
