"""The package's main function, ``bm3d``."""

from typing import Any

import numpy as np

from .arguments import as_image, as_result, as_stage
from .filtering import MatchRequest, run
from .matches import MatchSource
from .power import as_power
from .profiles import BM3DProfile, BM3DStages
from .translation import find_profile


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
    image = as_image(z)
    checked_profile = find_profile(profile)
    stage, pilot = as_stage(stage_arg)
    power = as_power(sigma_psd, image.shape[2])
    if pilot is not None:
        pilot = as_image(pilot, "stage_arg")
    requests = _as_match_requests(blockmatches)

    denoised = run(image, power, checked_profile, stage, pilot, requests)
    result = as_result(denoised.image)
    if any(request is True for request in requests):
        return result, denoised.matches
    return result


def _as_match_requests(blockmatches: Any) -> tuple[MatchRequest, MatchRequest]:
    """Return `blockmatches` as a checked pair, with Python's booleans in place of NumPy's."""
    requests = [bool(request) if isinstance(request, np.bool_) else request for request in blockmatches]
    if len(requests) != 2 or not all(isinstance(request, MatchSource | bool | None) for request in requests):
        raise TypeError("blockmatches takes two of True, False, or the matches that this function returned")
    return requests[0], requests[1]
