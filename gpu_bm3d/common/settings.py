"""The options of one call, checked before any work starts."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ..profiles import find_profile
from . import checks

BACKENDS = ("cuda", "cpu", "numpy")  # in the order in which "auto" tries them
Displacements = tuple[tuple[int, int], ...]  # each is (dy, dx), from a reference block


class Hints(NamedTuple):
    """What `compat` or a file's reader tells the planner. No user can pass these."""

    is_mosaic: bool = False  # whether the channels are the sites of a colour sensor's pattern, such as Bayer's
    first_is_luminance: bool = False  # whether blocks are matched on the first channel, and not on the mean
    declips: bool = True  # whether to correct for clipped noise and to spare masks
    # Displacements at which blocks are not to be matched, the worst first. With None, the noise's spectrum decides.
    avoided: Displacements | None = None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `denoise`, less the arrays, their axes and the noise. It is hashable, to key caches."""

    profile: Any = "default"  # a `Profile`, once checked
    backend: str = "auto"
    strength: Any = 1.0  # a float, or one for luminance and one for chroma, once checked
    opponent: bool = True
    nan_policy: str = "raise"
    data_range: float | None = None
    stage: str = "final"
    threads: int | None = None
    devices: Any = None  # None, "all" or a tuple, once checked
    deterministic: bool = False
    hot_pixels: bool = False
    hints: Hints = field(default=Hints(), repr=False)

    def __post_init__(self) -> None:
        checks.choice("backend", self.backend, ("auto", *BACKENDS))
        checks.choice("nan_policy", self.nan_policy, ("raise", "omit"))
        checks.choice("stage", self.stage, ("final", "basic"))
        self._set("profile", find_profile(self.profile))
        self._set("strength", _checked_strength(self.strength))
        if self.data_range is not None:
            self._set("data_range", checks.number("data_range", self.data_range, above=True))
        if self.threads is not None:
            self._set("threads", checks.integer("threads", self.threads))
        if self.devices is not None:
            self._set("devices", _checked_devices(self.devices, self.backend))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)  # the dataclass is frozen

    @property
    def strengths(self) -> tuple[float, float]:
        """The strength for luminance, and that for chroma. Images that are not colour take the first."""
        return self.strength if isinstance(self.strength, tuple) else (self.strength, self.strength)


USER_OPTIONS = frozenset(each.name for each in fields(Settings)) - {"hints"}


def _checked_strength(strength: Any) -> float | tuple[float, float]:
    """Return one float, or a pair if luminance and chroma differ."""
    if isinstance(strength, str) or not np.iterable(strength):
        return checks.number("strength", strength)
    values = [checks.number("strength", each) for each in strength]
    if len(values) != 2:
        raise ValueError(f"strength has {len(values)} values; give one, or a pair for luminance and chroma")
    luminance, chroma = values
    return luminance if luminance == chroma else (luminance, chroma)


def _checked_devices(devices: Any, backend: str) -> str | tuple[int, ...]:
    """Return "all", or the GPUs' numbers with no repeats."""
    if backend not in ("auto", "cuda"):
        raise ValueError(f"devices names GPUs, which backend={backend!r} does not use; leave one of them out")
    if isinstance(devices, str):
        return checks.choice("devices", devices, ("all",))
    if not np.iterable(devices):
        devices = [devices]
    numbers = [checks.integer("a device", each, low=0) for each in devices]
    if not numbers:
        raise ValueError("devices is empty; name a GPU by its number, or pass 'all'")
    return tuple(dict.fromkeys(numbers))
