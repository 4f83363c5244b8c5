"""Find the displacements at which two blocks share their noise, so that matching can avoid them.

Matching is drawn to such blocks, since they look alike, and a group cannot average away what all its blocks hold.
"""

import numpy as np

from ..backends.search import MAX_FOLDED_RADIUS
from ..common.settings import Displacements

# The correlation above which blocks are not matched. Tuned on Peppers, Monarch and Parrot: streaks and bands do alike
# from 0.1 to 0.3, and rings need this little.
MAX_MATCHED_CORRELATION = 0.15
# Pixels. Noise that is shared no further than this, as a camera's mostly is, would gain little, and nothing on the real
# pairs. It is left alone, since images that avoid different displacements cannot share launches.
GRAIN_RADIUS = 4

_NEAR = np.arange(-MAX_FOLDED_RADIUS, MAX_FOLDED_RADIUS + 1)
_CANDIDATES = np.stack(np.meshgrid(_NEAR, _NEAR, indexing="ij"), axis=-1).reshape(-1, 2)  # (dy, dx) in a search window
_DISTANCES = np.abs(_CANDIDATES).max(axis=1)


def avoided_displacements(covariance: np.ndarray, first_is_luminance: bool) -> list[Displacements]:
    """Return, for each image, the displacements at which noise is too correlated, the most correlated first.

    `covariance` is ``(images, channels, lags, lags)``. Only the luminance counts, since blocks are matched on it.
    """
    matched = covariance[:, 0] if first_is_luminance else covariance.mean(axis=1)
    centre = matched.shape[1] // 2
    variance = matched[:, centre, centre, None, None]
    is_correlated = matched > MAX_MATCHED_CORRELATION * variance
    grain = slice(centre - GRAIN_RADIUS, centre + GRAIN_RADIUS + 1)
    is_correlated[:, grain, grain] = False
    reaches_far = is_correlated.any(axis=(1, 2))
    return [_correlated_displacements(matched[i]) if reaches_far[i] else () for i in range(len(matched))]


def halved(displacements: Displacements) -> Displacements:
    """Return those of the displacements that an image of half the size has too, in its own pixels."""
    return tuple((dy // 2, dx // 2) for dy, dx in displacements if dy % 2 == 0 and dx % 2 == 0)


def _correlated_displacements(covariance: np.ndarray) -> Displacements:
    """Return the displacements to avoid for one ``(lags, lags)`` autocovariance.

    Beyond its last lag, the autocovariance is taken to stay what it is at that lag in the same direction.
    """
    last_lag = len(covariance) // 2
    shortening = last_lag / np.maximum(_DISTANCES, last_lag)
    rows, columns = np.rint(_CANDIDATES.T * shortening).astype(int) + last_lag
    at_candidates = covariance[rows, columns]
    variance = covariance[last_lag, last_lag]
    found = np.flatnonzero((at_candidates > MAX_MATCHED_CORRELATION * variance) & (_DISTANCES > 0))
    worst_first = found[np.argsort(-at_candidates[found], kind="stable")]
    return tuple((dy, dx) for dy, dx in _CANDIDATES[worst_first].tolist())
