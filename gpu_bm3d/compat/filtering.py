"""Run the passes that a profile of the ``bm3d`` package describes, on one image whose first channel leads the matching.

Images are ``(height, width, channels)``, and the noise is given by its *power*: see power.py.
"""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..common.layout import Layout
from ..common.settings import Displacements, Hints, Settings
from ..inputs.in_memory import denoise_array
from ..noise.models import CorrelatedNoise
from . import overstated
from .arguments import guess_peak
from .matches import MatchSource, match_source
from .power import is_white, resized
from .profiles import BM3DProfile
from .translation import translate

# For correlated noise, unless the profile sets them. They were tuned with the constants in matches.py.
CORRELATED_THRESHOLD = 3.0
CORRELATED_WIENER_NOISE = 0.8

# One pass's entry in the package's ``blockmatches``: whether to return its matches, or those that it is to use.
MatchRequest: TypeAlias = MatchSource | bool | None


class Denoised(NamedTuple):
    """A denoised image, and for each pass the matches that were asked for, or None."""

    image: np.ndarray
    matches: tuple[MatchSource | None, MatchSource | None] = (None, None)


def run(
    image: np.ndarray,
    power: np.ndarray,
    profile: BM3DProfile,
    stage: str = "final",
    pilot: np.ndarray | None = None,
    blockmatches: tuple[MatchRequest, MatchRequest] = (False, False),
) -> Denoised:
    """Denoise an image up to `stage`, "basic" or "final". A `pilot` takes the place of the first pass."""
    if is_white(power) and not any(blockmatches):
        result = Denoised(image=_denoise(image, power, profile, guess_peak(image), pilot, stage))
    else:
        result = _pass_by_pass(image, power, profile, stage, pilot, blockmatches)
    if profile.denoise_residual:
        result = result._replace(image=_refilter(image, result.image, power, profile, stage))
    return result


def _pass_by_pass(
    image: np.ndarray,
    power: np.ndarray,
    profile: BM3DProfile,
    stage: str,
    pilot: np.ndarray | None,
    blockmatches: tuple[MatchRequest, MatchRequest],
) -> Denoised:
    """Run each pass in a call of its own, so that each can match on something else."""
    hard_request, wiener_request = blockmatches
    hard_matches = None
    if pilot is None:
        pilot, hard_matches = _one_pass(image, power, profile, None, hard_request)
    if stage == "basic":
        return Denoised(image=pilot, matches=(hard_matches, None))
    final, wiener_matches = _one_pass(image, power, profile, pilot, wiener_request)
    return Denoised(image=final, matches=(hard_matches, wiener_matches))


def _one_pass(
    image: np.ndarray, power: np.ndarray, profile: BM3DProfile, pilot: np.ndarray | None, request: MatchRequest
) -> tuple[np.ndarray, MatchSource | None]:
    """Run the first pass or, given a `pilot`, the second. Return its estimate, and its matches if `request` is True."""
    if isinstance(request, MatchSource):
        return _pass_matched_on(request, image, power, profile, pilot), None

    source = match_source(image, power, profile, pilot)
    if pilot is not None:
        estimate = _denoise(image, power, profile, guess_peak(image), pilot, "final", source.avoided)
    elif is_white(power[..., :1]):
        estimate = _denoise(image, power, profile, guess_peak(image), None, "basic")
    else:  # the source is damped, and so is not the image's first channel
        estimate = _pass_matched_on(source, image, power, profile, None)
    return estimate, source if request else None


def _pass_matched_on(
    source: MatchSource, image: np.ndarray, power: np.ndarray, profile: BM3DProfile, pilot: np.ndarray | None
) -> np.ndarray:
    """Run one pass with the groups of `source`, by putting it in front of the image as one more channel."""
    is_same_pass = (source.pilot is None) == (pilot is None)
    if source.noisy.shape[:2] != image.shape[:2] or not is_same_pass:
        raise ValueError("blockmatches are for another size or the other pass; pass the pair as it was returned")

    # The guide's unit is the strongest channel's sigma. With noise as strong, the source is rounded as it first was.
    gain = 1
    if power.any() and source.power.any():
        gain = np.sqrt(power.mean(axis=(0, 1)).max() / source.power.mean())
    size = max(power.shape[:2], source.power.shape[:2])
    joined_power = np.dstack([resized(source.power, size) * gain**2, resized(power, size)])
    joined = np.dstack([source.noisy * gain, image])
    if source.pilot is None or pilot is None:
        stage = "basic"
        joined_pilot = None
    else:
        stage = "final"
        joined_pilot = np.dstack([source.pilot * gain, pilot])
    estimate = _denoise(joined, joined_power, profile, guess_peak(image), joined_pilot, stage, source.avoided)
    return estimate[..., 1:]


def _denoise(
    image: np.ndarray,
    power: np.ndarray,
    profile: BM3DProfile,
    peak: int,
    pilot: np.ndarray | None,
    stage: str,
    avoided: Displacements = (),
) -> np.ndarray:
    """Translate the profile and the noise, and call the denoiser."""
    sigmas = np.sqrt(power.mean(axis=(0, 1)))
    heaviness = float(sigmas.mean() * 255 / peak)
    noise: np.ndarray | list[CorrelatedNoise]
    if is_white(power):
        noise = sigmas[None]
        translated = translate(profile, heaviness)
        share = overstated.share_of_sigma(image[..., 0], sigmas[0])
        if share < overstated.MATCHED_ON_ITSELF_BELOW:
            translated = replace(translated, noisy_share=1.0)
        if share < overstated.NEIGHBOURS_AVOIDED_BELOW and not avoided:
            avoided = overstated.NEIGHBOURS
    else:
        rows, columns = power.shape[:2]
        noise = [CorrelatedNoise(spectrum=power * (rows * columns))]
        threshold = profile.lambda_thr3d or CORRELATED_THRESHOLD
        wiener_noise = profile.mu2 or CORRELATED_WIENER_NOISE
        translated = translate(replace(profile, lambda_thr3d=threshold, mu2=wiener_noise), heaviness)

    settings = Settings(
        profile=translated,
        strength=profile.filter_strength,
        threads=profile.num_threads or None,
        opponent=False,
        stage=stage,
        hints=Hints(first_is_luminance=True, declips=False, avoided=avoided),
    )
    if profile.print_info:
        print(settings.profile)
    return denoise_array(image, Layout.of(image.shape, -1), noise, settings, dtype=np.dtype(float), pilot=pilot)


def _refilter(
    image: np.ndarray, estimate: np.ndarray, power: np.ndarray, profile: BM3DProfile, stage: str
) -> np.ndarray:
    """Give `estimate` back the frequencies at which more was removed than noise explains, and denoise those again."""
    from scipy import fft, ndimage

    removed = fft.fft2(image - estimate, axes=(0, 1), norm="ortho")
    power = resized(power, image.shape)
    stands_out = np.abs(removed) > profile.residual_thr * np.sqrt(power)
    # A feature of the image is never one frequency wide.
    is_given_back = ndimage.maximum_filter(stands_out, (3, 3, 1), mode="wrap")
    if not is_given_back.any():
        return estimate

    noisy_again = estimate + fft.ifft2(removed * is_given_back, axes=(0, 1), norm="ortho").real
    second_profile = replace(profile, lambda_thr3d=profile.lambda_thr3d_re, mu2=profile.mu2_re, denoise_residual=False)
    return run(noisy_again, power * is_given_back, second_profile, stage).image
