"""The displacements at which two blocks share their noise.

Matching is drawn to such blocks, since they look alike, and a group cannot average away what all its blocks hold.
"""

import numpy as np

from ..backends.search import MAX_FOLDED_RADIUS
from ..common.settings import Displacements

# The correlation above which blocks are not matched. Tuned on Peppers, Monarch and Parrot: streaks and bands do alike
# from 0.1 to 0.3, and rings need this little.
MOST_SHARED = 0.15
# Pixels. Noise that is shared no further than this, as a camera's mostly is, would gain little, and nothing on the real
# pairs. It is left alone, since images that avoid different displacements cannot share launches.
GRAIN = 4

_WINDOW = (
    np.mgrid[-MAX_FOLDED_RADIUS : MAX_FOLDED_RADIUS + 1, -MAX_FOLDED_RADIUS : MAX_FOLDED_RADIUS + 1].reshape(2, -1).T
)
_DISTANCES = np.abs(_WINDOW).max(axis=1)


def avoided_displacements(covariance: np.ndarray, first_is_luminance: bool) -> list[Displacements]:
    """Return, for each image, where blocks share the noise of what is matched, the most alike first."""
    matched = covariance[:, 0] if first_is_luminance else covariance.mean(axis=1)
    middle = matched.shape[1] // 2
    is_shared = matched > MOST_SHARED * matched[:, middle, middle, None, None]
    near = slice(middle - GRAIN, middle + GRAIN + 1)
    is_shared[:, near, near] = False
    reaches_far = is_shared.any(axis=(1, 2))
    return [_sharing_noise(own) if is_far else () for own, is_far in zip(matched, reaches_far, strict=True)]


def _sharing_noise(covariance: np.ndarray) -> Displacements:
    """Do so for one autocovariance. Beyond its last lag, it is taken to stay as it is there in the same direction."""
    last = len(covariance) // 2
    shortening = last / np.maximum(_DISTANCES, last)
    rows, columns = np.rint(_WINDOW.T * shortening).astype(int) + last
    shared = covariance[rows, columns]
    found = np.flatnonzero((shared > MOST_SHARED * covariance[last, last]) & (_DISTANCES > 0))
    in_order = found[np.argsort(-shared[found], kind="stable")]
    return tuple(map(tuple, _WINDOW[in_order].tolist()))


def halved(displacements: Displacements) -> Displacements:
    """Return the same displacements in an image of half the size."""
    return tuple((dy // 2, dx // 2) for dy, dx in displacements if dy % 2 == dx % 2 == 0)
