"""``bm3d``."""

from typing import Any

import numpy as np

from .arguments import as_image, as_power, as_stage, find_profile
from .filtering import run
from .matches import Matches
from .profiles import BM3DProfile, BM3DStages


def bm3d(
    z: Any,
    sigma_psd: Any,
    profile: str | BM3DProfile = "np",
    stage_arg: Any = BM3DStages.ALL_STAGES,
    blockmatches: tuple = (False, False),
) -> Any:
    """Denoise an image, matching blocks on its first channel.

    Parameters
    ----------
    z : array_like
        ``(height, width)`` or ``(height, width, channels)``.
    sigma_psd : float or array_like
        The noise's standard deviation, one for each channel, or its unshifted power spectrum at any
        size M x N, which for white noise is ``sigma**2 * M * N``.
    profile : {"np", "vn", "vn_old", "high", "lc", "deb", "refilter"} or BM3DProfile
        The parameters.
    stage_arg : BM3DStages or array_like
        The passes to run, or the pilot for the Wiener pass.
    blockmatches : tuple
        For each pass: True to have its matches returned, or matches from an earlier call to use again.

    Returns
    -------
    numpy.ndarray
        Unclipped float64. A single channel is returned as ``(height, width)``. If matches were asked
        for, a tuple of that and the pair of them.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d import compat as bm3d
    >>> bm3d.bm3d(np.zeros((16, 16), np.uint8), 25).dtype
    dtype('float64')
    """
    image, theirs, (stage, pilot) = as_image(z), find_profile(profile), as_stage(stage_arg)
    power, pilot = as_power(sigma_psd, image.shape[2]), None if pilot is None else as_image(pilot, "stage_arg")
    asked = tuple(each.item() if isinstance(each, np.bool_) else each for each in blockmatches)
    if len(asked) != 2 or not all(isinstance(each, Matches | bool | None) for each in asked):
        raise TypeError("blockmatches takes two of True, False, or the matches that this function returned")
    result, found = run(image, power, theirs, stage, pilot, asked)
    result = result[..., 0] if result.shape[2] == 1 else result
    return (result, found) if any(each is True for each in asked) else result
