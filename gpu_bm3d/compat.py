"""The interface of the ``bm3d`` package: ``from gpu_bm3d import compat as bm3d`` runs its programs.

Results are unclipped float64 with the channels last. What is not supported raises `NotImplementedError`.
"""

import enum
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from . import arrays, checks
from .colour import YCBCR
from .inputs.in_memory import denoise_array
from .layout import Layout
from .noise.models import CorrelatedNoise
from .profiles import Profile
from .settings import Settings, noise_per_image

__all__ = ["BM3DProfile", "BM3DProfileHigh", "BM3DProfileLC", "BM3DProfileVN", "BM3DStages", "bm3d", "bm3d_rgb"]


class BM3DStages(enum.Enum):
    """Which passes to run. For the second alone, pass a pilot image in place of a member."""

    HARD_THRESHOLDING = 1
    WIENER_FILTERING = 2
    ALL_STAGES = 3


@dataclass
class BM3DProfile:
    """The parameters of the profile "np", under the package's names. Set any of them after construction.

    See docs/from-bm3d.md for what each becomes. Those from `dec_level` on must keep their values.
    """

    transform_2d_ht_name: str = "bior1.5"
    transform_2d_wiener_name: str = "dct"
    bs_ht: int = 8
    bs_wiener: int = 8
    step_ht: int = 3
    step_wiener: int = 3
    max_3d_size_ht: int = 16
    max_3d_size_wiener: int = 32
    search_window_ht: int = 39
    search_window_wiener: int = 39
    tau_match: float = 3000
    tau_match_wiener: float = 400
    beta: float = 2.0
    beta_wiener: float = 2.0
    lambda_thr3d: float | None = None
    mu2: float | None = None
    filter_strength: float = 1
    num_threads: int = 0
    print_info: bool = False
    dec_level: int = 0
    transform_3rd_dim_name: str = "haar"
    denoise_residual: bool = False
    residual_thr: float = 3
    lambda_thr3d_re: float | None = None
    mu2_re: float | None = None
    max_pad_size: Any = None
    sharpen_alpha: float = 1
    gamma: float = 3.0
    nf: int = 32
    k: int = 4


@dataclass
class BM3DProfileVN(BM3DProfile):
    """The profile "vn", for very noisy images."""

    bs_wiener: int = 11
    step_ht: int = 4
    step_wiener: int = 6
    max_3d_size_ht: int = 32
    tau_match_wiener: float = 3500
    lambda_thr3d: float | None = 2.8


@dataclass
class BM3DProfileHigh(BM3DProfile):
    """The profile "high": denser references."""

    step_ht: int = 2
    step_wiener: int = 2
    beta: float = 2.5
    beta_wiener: float = 1.5
    lambda_thr3d: float | None = 2.5


@dataclass
class BM3DProfileLC(BM3DProfile):
    """The profile "lc": lower complexity."""

    step_ht: int = 6
    step_wiener: int = 5
    max_3d_size_wiener: int = 16
    search_window_ht: int = 25
    search_window_wiener: int = 25


_NAMED = {"np": BM3DProfile, "vn": BM3DProfileVN, "high": BM3DProfileHigh, "lc": BM3DProfileLC}


class _Unclipped(Settings):
    declips: ClassVar[bool] = False


class _FirstIsLuminance(_Unclipped):
    first_is_luminance: ClassVar[bool] = True


def _unsupported(what: str) -> NotImplementedError:
    return NotImplementedError(f"gpu_bm3d.compat does not support {what}; use the bm3d package for that")


def __getattr__(name: str) -> Any:
    if name in (
        "bm3d_deblurring",
        "gaussian_kernel",
        "rgb_to",
        "BM3DProfileDeb",
        "BM3DProfileRefilter",
        "BM3DProfileVNOld",
    ):
        raise _unsupported(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _find(profile: Any) -> BM3DProfile:
    if isinstance(profile, str) and profile in ("refilter", "vn_old", "deb"):
        raise _unsupported(f"the profile {profile!r}")
    found = _NAMED[profile]() if isinstance(profile, str) and profile in _NAMED else profile
    if not isinstance(found, BM3DProfile):
        raise TypeError(f"profile is {profile!r}; choose one of {', '.join(_NAMED)}, or pass a BM3DProfile")
    # A subclass may set fields as class attributes, which the inherited constructor hides.
    if "__dataclass_fields__" not in vars(kind := type(found)):
        base = next(each for each in kind.__mro__ if "__dataclass_fields__" in vars(each))
        own = {f.name: getattr(kind, f.name) for f in fields(base) if getattr(found, f.name) == getattr(base, f.name)}
        found = base(**{**{f.name: getattr(found, f.name) for f in fields(base)}, **own})
    names = [field.name for field in fields(BM3DProfile)]
    for name in names[names.index("dec_level") :]:
        if getattr(found, name) != getattr(BM3DProfile, name):
            raise _unsupported(f"{name}={getattr(found, name)!r}")
    for transform in (found.transform_2d_ht_name, found.transform_2d_wiener_name):
        if transform not in ("bior1.5", "haar", "dct"):
            raise _unsupported(f"the transform {transform!r}")
    return found


def _translate(theirs: BM3DProfile, level: float) -> Profile:
    """Return our profile, for noise of `level` on a 0..255 scale."""

    def distance(tau: float, usual: tuple[int, ...], of_noise: float) -> float | None:
        return None if tau in usual or not level else tau / level**2 + of_noise

    profile = Profile(
        hard_transform=theirs.transform_2d_ht_name, wiener_transform=theirs.transform_2d_wiener_name,
        hard_block=theirs.bs_ht, wiener_block=theirs.bs_wiener,
        hard_step=theirs.step_ht, wiener_step=theirs.step_wiener,
        hard_group=theirs.max_3d_size_ht, wiener_group=theirs.max_3d_size_wiener,
        hard_radius=theirs.search_window_ht // 2, wiener_radius=theirs.search_window_wiener // 2,
        hard_distance=distance(theirs.tau_match, (3000,), 2),
        wiener_distance=distance(theirs.tau_match_wiener, (400, 3500), 0),
        hard_beta=theirs.beta, wiener_beta=theirs.beta_wiener, threshold=theirs.lambda_thr3d, scales=1,
    )  # fmt: skip
    return profile if theirs.mu2 is None else replace(profile, wiener_noise=theirs.mu2)


def _denoise(
    z: np.ndarray, sigma_psd: Any, profile: Any, kind: type[Settings], pilot: Any = None, **options: Any
) -> Any:
    """Denoise ``(height, width, channels)``."""
    theirs, values = _find(profile), checks.real_array("sigma_psd", sigma_psd)
    sigma, noise = None, None
    if values.size == max(values.shape, default=1) and values.size in (1, z.shape[2]):
        sigma, typical = values.ravel(), values.mean()
    elif values.shape in (z.shape, z.shape[:2], (*z.shape[:2], 1)):
        noise = CorrelatedNoise(spectrum=values)
        typical = np.mean(noise.sigma)
    else:
        raise ValueError(
            f"sigma_psd has shape {values.shape}; give one sigma, one for each channel, or a PSD of shape {z.shape[:2]}"
        )
    level = typical * 255 if np.abs(z).mean() < 2 else typical
    settings = kind(
        profile=_translate(theirs, float(level)),
        strength=theirs.filter_strength,
        threads=theirs.num_threads or None,
        **options,
    )
    if theirs.print_info:
        print(settings.profile)
    layout = Layout.of(z.shape, -1)
    return denoise_array(z, layout, noise_per_image(sigma, noise, layout), settings, dtype=np.dtype(float), pilot=pilot)


def _image(z: Any, name: str = "z") -> np.ndarray:
    array = arrays.to_host(arrays.unwrap(z, name))
    if array.ndim not in (2, 3):
        raise ValueError(f"{name} has shape {array.shape}; give (height, width) or (height, width, channels)")
    return np.atleast_3d(array)


def bm3d(
    z: Any,
    sigma_psd: Any,
    profile: str | BM3DProfile = "np",
    stage_arg: Any = BM3DStages.ALL_STAGES,
    blockmatches: tuple = (False, False),
) -> np.ndarray:
    """Denoise an image, matching blocks on its first channel.

    Parameters
    ----------
    z : array_like
        ``(height, width)`` or ``(height, width, channels)``.
    sigma_psd : float or array_like
        The noise's standard deviation, one for each channel, or its unshifted power spectrum at the
        image's size, which for white noise is ``sigma**2 * height * width``.
    profile : {"np", "vn", "high", "lc"} or BM3DProfile
        The parameters.
    stage_arg : BM3DStages or array_like
        The passes to run, or the pilot for the Wiener pass.
    blockmatches : tuple
        Only its default is supported.

    Returns
    -------
    numpy.ndarray
        Unclipped float64. A single channel is returned as ``(height, width)``.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d import compat as bm3d
    >>> bm3d.bm3d(np.zeros((16, 16), np.uint8), 25).dtype
    dtype('float64')
    """
    if any(each is not False for each in blockmatches):
        raise _unsupported("blockmatches")
    if stage_arg is BM3DStages.WIENER_FILTERING:
        raise ValueError("the Wiener pass needs a pilot; pass the basic estimate itself as stage_arg")
    pilot = None if isinstance(stage_arg, BM3DStages) else _image(stage_arg, "stage_arg")
    stage = "basic" if stage_arg is BM3DStages.HARD_THRESHOLDING else "final"
    result = _denoise(_image(z), sigma_psd, profile, _FirstIsLuminance, pilot, stage=stage, opponent=False)
    return result[..., 0] if result.shape[2] == 1 else result


def bm3d_rgb(z: Any, sigma_psd: Any, profile: str | BM3DProfile = "np", colorspace: str = "opp") -> np.ndarray:
    """Denoise an RGB image, matching blocks on its luminance.

    Parameters
    ----------
    z : array_like
        ``(height, width, 3)``.
    sigma_psd, profile
        As for `bm3d`. The noise is that of the red, green and blue channels.
    colorspace : {"opp", "YCbCr"}
        Where to filter.

    Returns
    -------
    numpy.ndarray
        Unclipped float64 RGB.
    """
    image = _image(z)
    if image.shape[2] != 3:
        raise ValueError(f"z has shape {np.shape(z)}; bm3d_rgb needs (height, width, 3), and bm3d takes the rest")
    if checks.choice("colorspace", colorspace, ("opp", "YCbCr")) == "opp":
        return _denoise(image, sigma_psd, profile, _Unclipped)
    values = checks.real_array("sigma_psd", sigma_psd)
    if values.size in (1, 3):
        values = np.sqrt(YCBCR**2 @ np.broadcast_to(values.ravel() ** 2, 3)) * np.sign(values.min() or 1)
    else:
        values = (np.atleast_3d(values) * np.ones(3)) @ YCBCR.T**2
    return _denoise(image @ YCBCR.T, values, profile, _FirstIsLuminance, opponent=False) @ np.linalg.inv(YCBCR).T
