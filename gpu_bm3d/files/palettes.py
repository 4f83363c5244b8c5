"""Tell a palette that lists an image's colours from a LUT that displays measured values."""

import numpy as np

# These limits are judgements. Looser ones would denoise a list's indices, and tighter ones turn measurements into RGB.
_MIN_LUT_ENTRIES = 256  # a LUT has one for every 8-bit value
_MAX_LUT_STEP = 16  # between neighbouring entries, in any channel, of 255
_SMOOTH_SHARE = 0.98  # of the steps must be that small. The others may be marks, as for saturation
_MIN_CHANGING_STEPS = 128  # half of them; a short list of colours that is padded with black has fewer


def is_lut(palette: np.ndarray) -> bool:
    """Return whether a palette of ``(entries, 3)`` in 0..255 is a smooth ramp, and not a list of colours."""
    if len(palette) < _MIN_LUT_ENTRIES:
        return False
    steps = np.abs(np.diff(palette.astype(float), axis=0)).max(axis=1)
    is_smooth = np.quantile(steps, _SMOOTH_SHARE) <= _MAX_LUT_STEP
    return bool(is_smooth and np.count_nonzero(steps) >= _MIN_CHANGING_STEPS)
