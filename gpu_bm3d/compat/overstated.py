"""Images that hold much less white noise than their sigma says, as those in a plug-and-play loop do.

Such an image is smooth, so a block's best matches are its own neighbours. They overlap it, and share the error that is
left, which a group then keeps. The package counts that in each coefficient's variance (Y. Mäkinen, L. Azzari and
A. Foi, 2020). Here those neighbours are left out. The Wiener pass also matches on the image itself, not on its pilot.
"""

import numpy as np

from ..common.settings import Displacements

# Values of `share_of_sigma`, below which each change is made. They were tuned in the loops of benchmarks/drop_in.py.
MATCHED_ON_ITSELF_BELOW = 0.8
NEIGHBOURS_AVOIDED_BELOW = 0.5
# The displacements at which blocks of 8x8 have three quarters or more of their pixels in common, the nearest first.
NEIGHBOURS: Displacements = (
    (-1, 0), (1, 0), (0, -1), (0, 1),
    (-1, -1), (1, 1), (-1, 1), (1, -1),
    (-2, 0), (2, 0), (0, -2), (0, 2),
)  # fmt: skip

MIN_PIXELS = 32 * 32  # with fewer, chance alone could take true noise below those shares
SAMPLE_SIDE = 256  # pixels along a side of the part of the image that is looked at, which bounds the cost
QUARTILE_OF_NOISE = 0.3186  # the lower quartile of the magnitude of a standard normal


def share_of_sigma(image: np.ndarray, sigma: float) -> float:
    """Return about the most white noise that a 2-D image can hold, as a share of `sigma`, or 1 if that is unknown.

    White noise is in every frequency, so it is no stronger than the weakest quarter of the image's DCT allows.
    """
    from scipy import fft

    height, width = image.shape
    top = max(0, height - SAMPLE_SIDE) // 2
    left = max(0, width - SAMPLE_SIDE) // 2
    sample = image[top : top + SAMPLE_SIDE, left : left + SAMPLE_SIDE].astype(float)
    if sample.size < MIN_PIXELS or not sigma or not np.isfinite(sample).all():
        return 1.0
    magnitudes = np.abs(fft.dctn(sample, norm="ortho"))
    return float(np.quantile(magnitudes, 0.25) / (QUARTILE_OF_NOISE * sigma))
