"""Add known noise to a clean image, and score methods on removing it."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..backends.missing_values import check_finite
from ..common import arrays, checks, wrappers
from ..common.layout import Layout
from ..denoising import denoise
from ..noise.given import check_noise, noise_per_image
from ..noise.models import Noise
from ..noise.sigma_maps import SigmaMap
from ..profiles import PROFILES, Profile
from .drawing import busiest_detail, side_by_side

METHODS = (*PROFILES, "mean", "median", "wavelet", "total_variation", "nl_means", "ksvd")
"""The names that `compare` knows: the profiles, then the baselines."""
QUICK_METHODS = ("default", "fast", "mean", "wavelet", "total_variation", "nl_means")


def add_noise(
    image: Any, sigma: Any = None, *, noise: Noise | None = None, channel_axis: int | None = None, seed: int = 0
) -> np.ndarray:
    """Return a noisy copy of an image.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`. The channel axis matters only to noise that differs by channel or is correlated.
    noise : noise model, optional
        In place of `sigma`.
    seed : int
        The same seed gives the same noise.

    Returns
    -------
    numpy.ndarray
        Floats in the image's units, neither clipped nor rounded.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d.experiments import add_noise
    >>> round(float(add_noise(np.zeros((200, 200), np.uint8), 25).std()))
    25
    """
    check_noise(sigma, noise)
    if sigma is None and not isinstance(noise, Noise):
        raise TypeError("say what noise to add: give sigma, or a noise model as noise=")
    clean, rng = arrays.to_host(wrappers.unwrap(image)), np.random.default_rng(seed)
    if noise is None and np.ndim(sigma) == 0:
        noisy = clean + float(sigma) * rng.standard_normal(clean.shape)
    else:
        layout = Layout.of(clean.shape, channel_axis)
        stack = layout.as_batch(clean).astype(np.float64)
        if noise is None:
            given = noise_per_image(sigma, None, layout)
            sigmas = np.asarray(given.values) if isinstance(given, SigmaMap) else np.asarray(given)[..., None, None]
            noisy = layout.from_batch(stack + sigmas * rng.standard_normal(stack.shape))
        else:
            noisy = layout.from_batch(noise._corrupt(stack, rng))
    return noisy.astype(np.result_type(clean.dtype, np.float32), order="C")


def psnr(image: np.ndarray, clean: np.ndarray, data_range: float) -> float:
    """Return the peak signal-to-noise ratio in dB."""
    error = np.mean((image.astype(np.float64) - clean) ** 2)
    return float(10 * np.log10(data_range**2 / error)) if error else np.inf


class Score(NamedTuple):
    """One method's result."""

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
        width = max(map(len, ["method", *self.scores]))
        rows = [f"{name:<{width}}  {s.psnr:7.2f}  {s.ssim:6.4f}  {s.seconds:7.3f}" for name, s in self.scores.items()]
        return "\n".join([f"{'method':<{width}}  PSNR dB    SSIM  seconds", *rows])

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
        images = {"clean": self.clean} | {f"{name}, {s.psnr:.2f} dB": s.image for name, s in self.scores.items()}
        return side_by_side(images, **{"detail": busiest_detail(self.clean), **options})


def _runner(method: Any, sigma: Any, noise: Noise | None, white: float, backend: str) -> Callable[[np.ndarray], Any]:
    def run(noisy: np.ndarray) -> Any:
        channel_axis = -1 if noisy.ndim == 3 else None
        if isinstance(method, Profile) or method in PROFILES:
            return denoise(noisy, sigma, noise=noise, channel_axis=channel_axis, profile=method, backend=backend)
        from .. import baselines

        function = getattr(baselines, method) if isinstance(method, str) else method
        return function(noisy, white if sigma is None else sigma, channel_axis=channel_axis)

    if not (isinstance(method, Profile) or callable(method)):
        checks.choice("method", method, METHODS)
    return run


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
        The peak for PSNR and SSIM. By default the least of 1, 255 and 65535 that holds the image.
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
    from skimage.metrics import structural_similarity

    clean = arrays.to_host(wrappers.unwrap(image))
    layout = Layout.of(clean.shape, channel_axis)
    if len(layout.ordered) > 3 or min(layout.ordered[-2:]) < 7:
        raise ValueError(f"image has shape {clean.shape}; compare takes one image, of at least 7x7 pixels")
    check_finite(clean, remedy="compare needs a clean image")
    clean = clean if channel_axis is None else np.moveaxis(clean, channel_axis, -1)
    channel_axis = None if channel_axis is None else -1
    top, least = float(np.abs(clean.astype(float)).max()), 255 if clean.dtype.kind != "f" else 1
    peak = data_range or next((usual for usual in (least, 255, 65535) if top <= usual), top)
    peak = checks.number("data_range", peak, above=True)

    noisy = add_noise(clean, sigma, noise=noise, channel_axis=channel_axis, seed=seed)
    chosen = (
        methods
        if isinstance(methods, Mapping)
        else {name: name for name in ([methods] if isinstance(methods, str) else methods)}
    )
    runners = {
        name: _runner(method, sigma, noise, float(np.std(noisy - clean)), backend) for name, method in chosen.items()
    }

    def score(result: np.ndarray, seconds: float) -> Score:
        result = np.clip(result, 0, peak) if clean.min() >= 0 and top <= peak else result
        ssim = structural_similarity(
            clean.astype(float), result.astype(float), data_range=peak, channel_axis=channel_axis
        )
        return Score(psnr(result, clean, peak), float(ssim), seconds, result)

    scores = {"noisy": score(noisy, 0.0)}
    for name, run in runners.items():
        run(noisy[:32, :32])  # to compile and import
        start = time.perf_counter()
        result = run(noisy)
        scores[name] = score(result, time.perf_counter() - start)
    return Comparison(clean, scores)
