"""Score methods on removing known noise from one image."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..backends.missing_values import check_finite
from ..common import arrays, checks, wrappers
from ..common.layout import Layout
from ..denoising import denoise
from ..noise.models import Noise
from ..profiles import PROFILES, Profile
from .corruption import add_noise
from .drawing import busiest_detail, side_by_side

METHODS = (*PROFILES, "mean", "median", "wavelet", "total_variation", "nl_means", "ksvd")
"""The names that `compare` knows: the profiles, then the baselines."""
QUICK_METHODS = ("default", "fast", "mean", "wavelet", "total_variation", "nl_means")

_MIN_SIDE = 7  # scikit-image's window for SSIM
_WARM_UP_SIDE = 32  # of the corner that each method denoises before it is timed, to import and compile


def psnr(image: np.ndarray, clean: np.ndarray, data_range: float) -> float:
    """Return an image's peak signal-to-noise ratio in dB, for the peak `data_range`. It is infinite if they agree."""
    mean_squared_error = np.mean((image.astype(np.float64) - clean) ** 2)
    if not mean_squared_error:
        return np.inf
    return float(10 * np.log10(data_range**2 / mean_squared_error))


class Score(NamedTuple):
    """One method's result, its PSNR in dB and its SSIM, and how long it took."""

    psnr: float
    ssim: float
    seconds: float
    image: np.ndarray


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found. Printing it gives a table.

    Attributes
    ----------
    clean : numpy.ndarray
        The image that was given, with any channels last.
    scores : dict
        For "noisy" and for each method, its ``psnr`` in dB, ``ssim``, ``seconds`` and ``image``.
    """

    clean: np.ndarray
    scores: dict[str, Score]

    def __repr__(self) -> str:
        width = max(len(name) for name in ("method", *self.scores))
        rows = [f"{'method':<{width}}  PSNR dB    SSIM  seconds"]
        for name, score in self.scores.items():
            rows.append(f"{name:<{width}}  {score.psnr:7.2f}  {score.ssim:6.4f}  {score.seconds:7.3f}")
        return "\n".join(rows)

    def sheet(self, **options: Any) -> Image.Image:
        """Draw every result, with an enlarged detail.

        Parameters
        ----------
        **options
            For `side_by_side`.

        Returns
        -------
        PIL.Image.Image
        """
        images = {"clean": self.clean}
        for name, score in self.scores.items():
            images[f"{name}, {score.psnr:.2f} dB"] = score.image
        options.setdefault("detail", busiest_detail(self.clean))
        return side_by_side(images, **options)


def compare(
    image: Any,
    sigma: Any = None,
    *,
    methods: Iterable[str] | Mapping[str, Any] = QUICK_METHODS,
    noise: Noise | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    backend: str = "auto",
    seed: int = 0,
) -> Comparison:
    """Add seeded noise to one clean image, and score each method's result.

    Parameters
    ----------
    image, sigma, noise, channel_axis, seed
        As for `add_noise`. With a noise model, the baselines are given the noise's overall sigma.
    methods : iterable of str, or mapping
        Names from `METHODS`. Or labels, each for such a name, a `Profile`, or a function that is
        called like a baseline.
    data_range : float, optional
        The peak for PSNR and SSIM. By default the least of 1 (for floats), 255 and 65535 that holds the image.
        Results are clipped to 0..peak before they are scored, if the clean image is within that.
    backend : str
        For the profiles.

    Returns
    -------
    Comparison
        The scores. Times leave out compiling.

    Examples
    --------
    >>> from skimage import data
    >>> from gpu_bm3d.experiments import compare
    >>> scores = compare(data.camera()[100:196, 200:296], 25, methods=["default", "mean"]).scores
    >>> scores["default"].psnr > scores["mean"].psnr > scores["noisy"].psnr
    True
    """
    clean = _one_clean_image(image, channel_axis)
    has_images_axes = np.ndim(sigma) == clean.ndim  # as a map does
    if channel_axis is not None:
        if has_images_axes:
            sigma = np.moveaxis(arrays.to_host(wrappers.unwrap(sigma, "sigma")), channel_axis, -1)
        channel_axis = -1
    peak = checks.number("data_range", data_range or _usual_peak(clean), above=True)
    noisy = add_noise(clean, sigma, noise=noise, channel_axis=channel_axis, seed=seed)

    for_profiles = {"sigma": sigma, "noise": noise, "backend": backend}
    baseline_sigma = float(np.std(noisy - clean)) if sigma is None else sigma
    denoisers = {
        label: _denoiser(method, channel_axis, for_profiles, baseline_sigma)
        for label, method in _by_label(methods).items()
    }

    scores = {"noisy": _score(noisy, clean, peak, seconds=0.0)}
    warm_up = noisy if has_images_axes else noisy[:_WARM_UP_SIDE, :_WARM_UP_SIDE]  # a map would not fit a corner
    for label, denoiser in denoisers.items():
        denoiser(warm_up)
        start = time.perf_counter()
        result = denoiser(noisy)
        scores[label] = _score(result, clean, peak, seconds=time.perf_counter() - start)
    return Comparison(clean=clean, scores=scores)


def _one_clean_image(image: Any, channel_axis: int | None) -> np.ndarray:
    """Check the image, and return it on the host with any channels last."""
    clean = arrays.to_host(wrappers.unwrap(image))
    *batch_shape, _channels, height, width = Layout.of(clean.shape, channel_axis).ordered
    if batch_shape or min(height, width) < _MIN_SIDE:
        raise ValueError(
            f"image has shape {clean.shape}; compare takes one image, of at least {_MIN_SIDE}x{_MIN_SIDE} pixels"
        )
    check_finite(clean, remedy="compare needs a clean image")
    return clean if channel_axis is None else np.moveaxis(clean, channel_axis, -1)


def _usual_peak(clean: np.ndarray) -> float:
    """Return the least of the usual peaks that holds an image, or its largest magnitude if none does."""
    largest = float(np.abs(clean.astype(float)).max())
    usual_peaks = (1, 255, 65535) if clean.dtype.kind == "f" else (255, 65535)
    return next((peak for peak in usual_peaks if largest <= peak), largest)


def _by_label(methods: Iterable[str] | Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(methods, Mapping):
        return methods
    if isinstance(methods, str):
        return {methods: methods}
    return {name: name for name in methods}


def _denoiser(
    method: Any, channel_axis: int | None, for_profiles: dict[str, Any], baseline_sigma: Any
) -> Callable[[np.ndarray], Any]:
    """Return a function of the noisy image alone. A profile is given the arguments `for_profiles`."""
    if not isinstance(method, Profile) and not callable(method):
        checks.choice("method", method, METHODS)
    if isinstance(method, Profile) or method in PROFILES:
        return partial(denoise, profile=method, channel_axis=channel_axis, **for_profiles)
    if isinstance(method, str):
        from .. import baselines  # which loads much of SciPy and scikit-image

        method = getattr(baselines, method)
    return lambda noisy: method(noisy, baseline_sigma, channel_axis=channel_axis)


def _score(result: np.ndarray, clean: np.ndarray, peak: float, seconds: float) -> Score:
    from skimage.metrics import structural_similarity

    if clean.min() >= 0 and float(clean.max()) <= peak:
        result = np.clip(result, 0, peak)
    channel_axis = -1 if clean.ndim == 3 else None
    ssim = structural_similarity(clean.astype(float), result.astype(float), data_range=peak, channel_axis=channel_axis)
    return Score(psnr=psnr(result, clean, peak), ssim=float(ssim), seconds=seconds, image=result)
