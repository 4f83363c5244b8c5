"""``bm3d``."""

from typing import Any, NamedTuple

import numpy as np

from .arguments import as_image, as_power, as_stage, find_profile, resized
from .filtering import run
from .profiles import BM3DProfile, BM3DStages


class Matches(NamedTuple):
    """What one pass matched its blocks on. Matching on it again gives the same groups."""

    noisy: np.ndarray
    power: np.ndarray
    pilot: np.ndarray | None


def _matching(lent: Any, z: np.ndarray, power: np.ndarray, theirs: BM3DProfile, pilot: Any) -> np.ndarray:
    """Run one pass, with any matches that were lent as a first channel."""
    stage = "basic" if pilot is None else "final"
    if not isinstance(lent, Matches):
        return run(z, power, theirs, stage, pilot)
    if lent.noisy.shape[:2] != z.shape[:2] or (lent.pilot is None) != (pilot is None):
        raise ValueError("blockmatches are for another size or the other pass; pass the pair as it was returned")
    # With noise as strong as this image's, it is rounded for matching just as it was.
    gain = np.sqrt(power.mean(axis=(0, 1)).max() / lent.power.mean()) if power.any() and lent.power.any() else 1
    size = (1, 1) if power.shape[:2] == lent.power.shape[:2] == (1, 1) else z.shape
    powers = np.dstack([resized(lent.power, size) * gain**2, resized(power, size)])
    pilots = None if lent.pilot is None else np.dstack([lent.pilot * gain, pilot])
    return run(np.dstack([lent.noisy * gain, z]), powers, theirs, stage, pilots)[..., 1:]


def _with_matches(
    z: np.ndarray, power: np.ndarray, theirs: BM3DProfile, stage: str, pilot: Any, asked: tuple
) -> tuple[np.ndarray, tuple]:
    found: list[Matches | None] = [None, None]
    for i in range(pilot is not None, 1 if stage == "basic" else 2):
        if asked[i] is True:
            found[i] = Matches(z[..., :1].copy(), power[..., :1], None if pilot is None else pilot[..., :1].copy())
        pilot = _matching(asked[i], z, power, theirs, pilot)
    return pilot, tuple(found)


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
    if any(asked):
        result, found = _with_matches(image, power, theirs, stage, pilot, asked)
    else:
        result = run(image, power, theirs, stage, pilot)
    result = result[..., 0] if result.shape[2] == 1 else result
    return (result, found) if any(each is True for each in asked) else result
