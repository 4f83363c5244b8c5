"""The package's arguments, checked and put in our terms."""

import enum
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..common import arrays, checks, wrappers
from ..profiles import Profile
from . import profiles
from .profiles import BM3DProfile

_NAMED = {
    "np": BM3DProfile,
    "vn": profiles.BM3DProfileVN,
    "vn_old": profiles.BM3DProfileVNOld,
    "high": profiles.BM3DProfileHigh,
    "lc": profiles.BM3DProfileLC,
    "deb": profiles.BM3DProfileDeb,
    "refilter": profiles.BM3DProfileRefilter,
}
_TRANSFORMS = {"bior1.5": "bior1.5", "haar": "haar", "dct": "dct", "dst": "dct"}  # ours all keep a block's mean apart
_ONLY = {"dec_level": (0, 1), "transform_3rd_dim_name": ("haar",), "sharpen_alpha": (1,)}


def unsupported(what: str, package: str = "bm3d") -> NotImplementedError:
    """Return the error for something that only the package does."""
    return NotImplementedError(f"gpu_bm3d.compat does not support {what}; use the {package} package for that")


def as_image(z: Any, name: str = "z") -> np.ndarray:
    """Return ``(height, width, channels)``."""
    array = arrays.to_host(wrappers.unwrap(z, name))
    if array.ndim not in (2, 3):
        raise ValueError(f"{name} has shape {array.shape}; give (height, width) or (height, width, channels)")
    return np.atleast_3d(array)


def white_of(image: np.ndarray) -> int:
    """Return the range that the package's constants are scaled to."""
    return 1 if np.abs(image).mean() < 2 else 255


def as_power(sigma_psd: Any, channels: int) -> np.ndarray:
    """Return the noise's variance at each frequency, ``(rows, columns, channels)``. If it is white there is one."""
    values = checks.real_array("sigma_psd", sigma_psd)
    if values.size == max(values.shape, default=1) and values.size in (1, channels):
        if (values < 0).any():
            raise ValueError("sigma_psd is negative; give the noise's standard deviation")
        return np.broadcast_to(values.ravel() ** 2, (1, 1, channels))
    if values.ndim not in (2, 3) or np.atleast_3d(values).shape[2] not in (1, channels) or not values.size:
        raise ValueError(
            f"sigma_psd has shape {values.shape}; give one sigma, one for each channel, or a PSD with the channels last"
        )
    if values.min() < -1e-9 * values.max():
        raise ValueError("sigma_psd has negative values; give the power, abs(fft2(noise))**2")
    return np.broadcast_to(np.atleast_3d(values.clip(0)) / np.prod(values.shape[:2]), (*values.shape[:2], channels))


def resized(power: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Return the same noise's power at the frequencies of an image."""
    for axis, side in enumerate(size[:2]):
        if (own := power.shape[axis]) != side:
            first, part = np.divmod(np.arange(side) * own, side)
            share = np.expand_dims(part / side, (1 - axis, 2))
            power = power.take(first, axis) * (1 - share) + power.take((first + 1) % own, axis) * share
    return power


def as_stage(stage_arg: Any) -> tuple[str, Any]:
    """Return our name for the last pass, and any pilot. Either package's own stages will do."""
    if not isinstance(stage_arg, enum.Enum):
        return "final", stage_arg
    if stage_arg.name == "WIENER_FILTERING":
        raise ValueError("the Wiener pass needs a pilot; pass the basic estimate itself as stage_arg")
    return "basic" if stage_arg.name == "HARD_THRESHOLDING" else "final", None


def find_profile(profile: Any) -> BM3DProfile:
    """Return a plain copy of a profile: one of ours, one of the package's, or one by name."""
    found = _NAMED[profile]() if isinstance(profile, str) and profile in _NAMED else profile
    if not all(hasattr(found, field.name) for field in fields(BM3DProfile)):
        raise TypeError(f"profile is {profile!r}; choose one of {', '.join(_NAMED)}, or pass a BM3DProfile")
    values = {field.name: getattr(found, field.name) for field in fields(BM3DProfile)}
    # A subclass may set fields as class attributes, which the inherited constructor hides.
    if base := next((each for each in type(found).__mro__ if "__dataclass_fields__" in vars(each)), None):
        values |= {name: getattr(type(found), name) for name, value in values.items() if value == getattr(base, name)}
    for name, allowed in _ONLY.items():
        if values[name] not in allowed:
            raise unsupported(f"{name}={values[name]!r}")
    for transform in (values["transform_2d_ht_name"], values["transform_2d_wiener_name"]):
        if transform not in _TRANSFORMS:
            raise unsupported(f"the transform {transform!r}")
    return BM3DProfile(**values)


def translate(theirs: BM3DProfile, level: float) -> Profile:
    """Return our profile, for noise of `level` on a 0..255 scale."""

    def distance(tau: float, usual: tuple[int, ...], of_noise: float) -> float | None:
        return None if tau in usual or not level else tau / level**2 + of_noise

    def group(most: int) -> int:  # the Haar transform takes a power of two, there as here
        return 1 << checks.integer("max_3d_size", most).bit_length() - 1

    profile = Profile(
        hard_transform=_TRANSFORMS[theirs.transform_2d_ht_name],
        wiener_transform=_TRANSFORMS[theirs.transform_2d_wiener_name],
        hard_block=theirs.bs_ht, wiener_block=theirs.bs_wiener,
        hard_step=theirs.step_ht, wiener_step=theirs.step_wiener,
        hard_group=group(theirs.max_3d_size_ht), wiener_group=group(theirs.max_3d_size_wiener),
        hard_radius=theirs.search_window_ht // 2, wiener_radius=theirs.search_window_wiener // 2,
        hard_distance=distance(theirs.tau_match, (3000, 5000), 2),
        wiener_distance=distance(theirs.tau_match_wiener, (400, 800, 3500), 0),
        hard_beta=theirs.beta, wiener_beta=theirs.beta_wiener, threshold=theirs.lambda_thr3d, scales=1,
    )  # fmt: skip
    return profile if theirs.mu2 is None else replace(profile, wiener_noise=theirs.mu2)
