"""The options that hold for every file of a run."""

from dataclasses import dataclass, field
from hashlib import sha256

import numpy as np

from ..common.settings import Settings
from ..files import storage
from ..noise.models import CorrelatedNoise, Noise
from ..profiles import PROFILES

DIGEST_LENGTH = 12  # hexadecimal digits. It is part of the recipe, so changing it would change DICOM outputs' UIDs


@dataclass(frozen=True)
class Options:
    """The options of ``gpu-bm3d denoise`` that apply to each file."""

    settings: Settings = field(default_factory=Settings)
    sigma: float | None = None
    noise: Noise | str | None = None  # a known model, or the name of one to estimate
    depth: np.dtype | None = None  # of the output, or None for the input's
    max_pixels: int = storage.MAX_PIXELS
    stack: str | None = None  # "frames", "video" or "volume", or None for each format's default

    @property
    def joins_series(self) -> bool:
        """Whether files that are the planes of one stack are denoised together."""
        return self.stack in ("video", "volume")

    @property
    def recipe(self) -> str:
        """A description of every option that affects the pixels.

        A DICOM output stores it, and derives its UIDs from it. So different options must give different text, and
        the same options the same text in every release: a new option goes unsaid while it is at its default.
        """
        settings = self.settings
        profile = next((name for name, each in PROFILES.items() if each == settings.profile), "custom")
        noise = self.noise or "estimated"
        if self.sigma is not None:
            noise = f"sigma {_exact_text(self.sigma)}"
        distinct_strengths = dict.fromkeys(settings.strengths)
        strength = ",".join(_exact_text(each) for each in distinct_strengths)

        parts = [f"profile {profile}", f"noise {noise}", f"strength {strength}", f"as {self.stack or 'usual'}"]
        if isinstance(self.noise, Noise):  # its text is rounded, and may not tell two kernels apart
            parts.append(f"model {_digest(self.noise)}")
        if settings.data_range is not None:
            parts.append(f"data range {_exact_text(settings.data_range)}")
        if not settings.opponent:
            parts.append("channels apart")
        if settings.nan_policy != "raise":
            parts.append(f"NaN policy {settings.nan_policy}")
        if settings.hot_pixels:
            parts.append("hot pixels removed")
        if self.depth is not None:
            parts.append(f"depth {self.depth.name}")
        return ", ".join(parts)


def _exact_text(number: float) -> str:
    """Return a number as short text that loses none of its digits."""
    short = f"{number:g}"
    return short if float(short) == number else repr(number)


def _digest(model: Noise) -> str:
    """Return a short hash of a noise model's parameters."""
    if isinstance(model, CorrelatedNoise):
        parameters = model._covariance.astype(np.float32).tobytes()
    else:
        parameters = repr(model).encode()
    return sha256(parameters).hexdigest()[:DIGEST_LENGTH]
