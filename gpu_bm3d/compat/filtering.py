"""The passes as the package's profile describes them, on one image whose first channel leads the matching."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.layout import Layout
from ..common.settings import Displacements, Hints, Settings
from ..inputs.in_memory import denoise_array
from ..noise.models import CorrelatedNoise
from . import overstated
from .arguments import resized, translate, white_of
from .matches import Matches, is_white, matches_for
from .profiles import BM3DProfile

# Under correlated noise. These were tuned with the constants in matches.py.
THRESHOLD, WIENER_NOISE = 3.0, 0.8


def run(
    z: np.ndarray, power: np.ndarray, theirs: BM3DProfile, stage: str = "final", pilot: Any = None,
    lent: tuple = (False, False),
) -> tuple[np.ndarray, tuple]:  # fmt: skip
    """Denoise ``(height, width, channels)``, whose noise has this `power` at each frequency.

    `lent` is the package's ``blockmatches``. Return the result, and the matches that were asked for.
    """
    found: list[Matches | None] = [None, None]
    if is_white(power) and not any(lent):
        result = _denoise(z, power, theirs, white_of(z), pilot, stage=stage)
    else:
        result = pilot
        for i in range(pilot is not None, 1 if stage == "basic" else 2):
            own = not isinstance(lent[i], Matches)
            matches = matches_for(z, power, theirs, result) if own else lent[i]
            found[i] = matches if lent[i] is True else None
            result = _one_pass(z, power, theirs, result, matches, own and (bool(i) or is_white(power[..., :1])))
    return _refiltered(z, result, power, theirs, stage) if theirs.denoise_residual else result, tuple(found)


def _one_pass(
    z: np.ndarray, power: np.ndarray, theirs: BM3DProfile, pilot: Any, matches: Matches, on_itself: bool
) -> np.ndarray:
    """Unless the image is matched `on_itself`, the matches go in front of it as one more channel."""
    stage = "basic" if pilot is None else "final"
    white = white_of(z)
    if on_itself:
        return _denoise(z, power, theirs, white, pilot, stage, matches.avoided)
    if matches.noisy.shape[:2] != z.shape[:2] or (matches.pilot is None) != (pilot is None):
        raise ValueError("blockmatches are for another size or the other pass; pass the pair as it was returned")
    # With noise as strong as this image's, they are rounded for matching just as they were.
    gain = np.sqrt(power.mean(axis=(0, 1)).max() / matches.power.mean()) if power.any() and matches.power.any() else 1
    size = max(power.shape[:2], matches.power.shape[:2])
    powers = np.dstack([resized(matches.power, size) * gain**2, resized(power, size)])
    pilots = None if matches.pilot is None else np.dstack([matches.pilot * gain, pilot])
    channels = np.dstack([matches.noisy * gain, z])
    return _denoise(channels, powers, theirs, white, pilots, stage, matches.avoided)[..., 1:]


def _denoise(
    z: np.ndarray,
    power: np.ndarray,
    theirs: BM3DProfile,
    white: int,
    pilot: Any,
    stage: str,
    avoided: Displacements = (),
) -> Any:
    sigmas = noise = np.sqrt(power.mean(axis=(0, 1)))[None]
    if not is_white(power):
        noise = [CorrelatedNoise(spectrum=power * power[..., 0].size)]
        theirs = replace(theirs, lambda_thr3d=theirs.lambda_thr3d or THRESHOLD, mu2=theirs.mu2 or WIENER_NOISE)
    profile = translate(theirs, float(sigmas.mean() * 255 / white))
    share = overstated.share_of_sigma(z[..., 0], sigmas[0, 0]) if is_white(power) else 1
    if share < overstated.MATCHED_ON_ITSELF_BELOW:
        profile = replace(profile, noisy_share=1.0)
    if share < overstated.NEIGHBOURS_AVOIDED_BELOW:
        avoided = avoided or overstated.NEIGHBOURS
    settings = Settings(
        profile=profile,
        strength=theirs.filter_strength,
        threads=theirs.num_threads or None,
        opponent=False,
        stage=stage,
        hints=Hints(first_is_luminance=True, declips=False, avoided=avoided),
    )
    if theirs.print_info:
        print(settings.profile)
    return denoise_array(z, Layout.of(z.shape, -1), noise, settings, dtype=np.dtype(float), pilot=pilot)


def _refiltered(z: np.ndarray, result: np.ndarray, power: np.ndarray, theirs: BM3DProfile, stage: str) -> np.ndarray:
    """Take back the frequencies at which more was removed than noise explains, and denoise those again."""
    from scipy import fft, ndimage

    removed, power = fft.fft2(z - result, axes=(0, 1), norm="ortho"), resized(power, z.shape)
    found = np.abs(removed) > theirs.residual_thr * np.sqrt(power)
    found = ndimage.maximum_filter(found, (3, 3, 1), mode="wrap")  # a feature of the image is never one frequency wide
    if not found.any():
        return result
    again = result + fft.ifft2(removed * found, axes=(0, 1), norm="ortho").real
    second = replace(theirs, lambda_thr3d=theirs.lambda_thr3d_re, mu2=theirs.mu2_re, denoise_residual=False)
    return run(again, power * found, second, stage)[0]
