"""Both passes as the package's profile describes them, on one image whose first channel leads the matching."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..inputs.in_memory import denoise_array
from ..layout import Layout
from ..noise.models import CorrelatedNoise
from .arguments import Unclipped, resized, translate, white_of
from .profiles import BM3DProfile


class _FirstLeads(Unclipped):
    first_is_luminance: ClassVar[bool] = True


def run(z: np.ndarray, power: np.ndarray, theirs: BM3DProfile, stage: str = "final", pilot: Any = None) -> np.ndarray:
    """Denoise ``(height, width, channels)``, whose noise has this `power` at each frequency."""
    result = _passes(z, power, theirs, stage, pilot)
    return _refiltered(z, result, power, theirs, stage) if theirs.denoise_residual else result


def _passes(z: np.ndarray, power: np.ndarray, theirs: BM3DProfile, stage: str, pilot: Any) -> np.ndarray:
    sigmas, white = np.sqrt(power.mean(axis=(0, 1))), power.shape[:2] == (1, 1)
    settings = _FirstLeads(
        profile=translate(theirs, float(sigmas.mean() * 255 / white_of(z))), strength=theirs.filter_strength,
        threads=theirs.num_threads or None, stage=stage, opponent=False,
    )  # fmt: skip
    if theirs.print_info:
        print(settings.profile)
    layout = Layout.of(z.shape, -1)
    noise = sigmas[None] if white else [CorrelatedNoise(spectrum=power * power[..., 0].size)]
    return denoise_array(z, layout, noise, settings, dtype=np.dtype(float), pilot=pilot)


def _refiltered(z: np.ndarray, result: np.ndarray, power: np.ndarray, theirs: BM3DProfile, stage: str) -> np.ndarray:
    """Take back the frequencies at which more was removed than noise explains, and denoise those again."""
    from scipy import fft, ndimage

    removed, power = fft.fft2(z - result, axes=(0, 1), norm="ortho"), resized(power, z.shape)
    found = np.abs(removed) > theirs.residual_thr * np.sqrt(power)
    found = ndimage.maximum_filter(found, (3, 3, 1), mode="wrap")  # a feature of the image is never one frequency wide
    if not found.any():
        return result
    again = result + fft.ifft2(removed * found, axes=(0, 1), norm="ortho").real
    second = replace(theirs, lambda_thr3d=theirs.lambda_thr3d_re, mu2=theirs.mu2_re)
    return _passes(again, power * found, second, stage, None)
