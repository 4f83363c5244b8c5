"""Images that hold much less white noise than their sigma says, as those in a plug-and-play loop do.

Such an image is smooth, so a block's best matches are its own neighbours. They overlap it, and share the error that is
left, which a group then keeps. The package counts that in each coefficient's variance (Y. Mäkinen, L. Azzari and
A. Foi, 2020). Here those neighbours are left out. The Wiener pass also matches on the image itself, not on its pilot.
"""

import numpy as np

from ..common.settings import Displacements

# Shares of sigma that the image has room for. They were tuned in the loops of benchmarks/drop_in.py.
MATCHED_ON_ITSELF_BELOW = 0.8
NEIGHBOURS_AVOIDED_BELOW = 0.5
# At these, blocks of 8x8 have three quarters or more of their pixels in common.
NEIGHBOURS: Displacements = (
    *((-1, 0), (1, 0), (0, -1), (0, 1)),
    *((-1, -1), (1, 1), (-1, 1), (1, -1)),
    *((-2, 0), (2, 0), (0, -2), (0, 2)),
)

LEAST_PIXELS = 32 * 32  # with fewer, chance alone could take true noise below those shares
SAMPLE_SIDE = 256  # of the middle of the image, which bounds the cost
QUARTILE_OF_NOISE = 0.3186  # the lower quartile of the magnitude of a standard normal


def share_of_sigma(plane: np.ndarray, sigma: float) -> float:
    """Return about the most white noise that a plane can hold, over `sigma`: its weak frequencies must hold it too."""
    from scipy import fft

    top, left = (max(0, side - SAMPLE_SIDE) // 2 for side in plane.shape)
    sample = plane[top : top + SAMPLE_SIDE, left : left + SAMPLE_SIDE].astype(float)
    if sample.size < LEAST_PIXELS or not sigma or not np.isfinite(sample).all():
        return 1.0
    magnitudes = np.abs(fft.dctn(sample, norm="ortho"))
    return float(np.quantile(magnitudes, 0.25) / (QUARTILE_OF_NOISE * sigma))
