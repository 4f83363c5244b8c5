"""The options of one call, checked before any work starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from . import checks
from .layout import Layout
from .noise.estimate import ESTIMATORS
from .noise.models import Noise
from .profiles import Profile, find_profile

NoisePerImage: TypeAlias = np.ndarray | Sequence[Noise | str]  # ``(images, channels)`` sigmas, or one for each image

BACKENDS = ("cuda", "cpu", "numpy")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What `denoise` documents, less the arrays and the noise."""

    profile: Any = "default"  # a `Profile`, once checked
    backend: str = "auto"
    strength: float = 1.0
    opponent: bool = True
    nan_policy: str = "raise"
    data_range: float | None = None
    stage: str = "final"
    threads: int | None = None
    devices: Any = None  # None, "all" or a tuple, once checked
    deterministic: bool = False
    first_is_luminance: ClassVar[bool] = False  # whether to match on the first channel, as `compat` must
    avoided: ClassVar[tuple[tuple[int, int], ...]] = ()  # where `compat` knows that blocks share their noise
    declips: ClassVar[bool] = True  # whether to correct for noise that was clipped, as `compat` must not

    def __post_init__(self) -> None:
        checks.choice("backend", self.backend, ("auto", *BACKENDS))
        checks.choice("nan_policy", self.nan_policy, ("raise", "omit"))
        checks.choice("stage", self.stage, ("final", "basic"))
        checked: dict[str, Profile | float | tuple[int, ...]] = {
            "profile": find_profile(self.profile),
            "strength": checks.number("strength", self.strength),
        }
        if self.data_range is not None:
            checked["data_range"] = checks.number("data_range", self.data_range, above=True)
        if self.threads is not None:
            checked["threads"] = checks.whole("threads", self.threads)
        if self.devices is not None and self.backend not in ("auto", "cuda"):
            raise ValueError(f"devices names GPUs, which backend={self.backend!r} does not use; leave one of them out")
        if isinstance(self.devices, str):
            checks.choice("devices", self.devices, ("all",))
        elif self.devices is not None:
            numbers = self.devices if np.iterable(self.devices) else [self.devices]
            checked["devices"] = tuple(dict.fromkeys(checks.whole("a device", each, 0) for each in numbers))
            if not checked["devices"]:
                raise ValueError("devices is empty; name a GPU by its number, or pass 'all'")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def check_noise(sigma: Any, noise: Any) -> None:
    """Raise unless at most one of the two describes the noise."""
    if isinstance(sigma, Noise | str):
        raise TypeError(f"sigma must be a number or an array; pass {sigma!r} as noise=")
    if sigma is not None and noise is not None:
        raise ValueError("sigma and noise both describe the noise; give only one")
    if sigma is not None and (checks.real_array("sigma", sigma) < 0).any():
        raise ValueError("sigma is negative; give the noise's standard deviation, or None to estimate it")
    if isinstance(noise, str):
        checks.choice("noise", noise, ESTIMATORS)
    elif noise is not None and not isinstance(noise, Noise):
        raise TypeError(f"noise must be a noise model or one of {', '.join(ESTIMATORS)}; pass a number as sigma")


def noise_per_image(sigma: Any, noise: Any, layout: Layout) -> NoisePerImage:
    """Return ``(images, channels)`` sigmas, or else a model or an estimator's name for each image."""
    check_noise(sigma, noise)
    batch, channels = layout.batch, layout.ordered[-3]
    images = int(np.prod(batch))
    if sigma is None:
        return [noise or "auto"] * images
    sigma = checks.real_array("sigma", sigma)
    try:
        return np.broadcast_to(sigma, layout.sigma_shape).reshape(images, channels)
    except ValueError:
        hint = f", or shape {(*batch, 1)} for one per image" if batch and layout.channel_axis is not None else ""
        raise ValueError(
            f"sigma has shape {sigma.shape}, which does not broadcast to the image's batch and channel axes, "
            f"{layout.sigma_shape}; give one number{hint}. For a power spectrum use noise=CorrelatedNoise(spectrum=...)"
        ) from None
