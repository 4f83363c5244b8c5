"""The options of one call, checked before any work starts."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ..profiles import Profile, find_profile
from . import checks

BACKENDS = ("cuda", "cpu", "numpy")
Displacements = tuple[tuple[int, int], ...]  # each is (dy, dx), from a reference block


def _checked_strength(strength: Any) -> float | tuple[float, ...]:
    if isinstance(strength, str) or not np.iterable(strength):
        return checks.number("strength", strength)
    pair = tuple(checks.number("strength", each) for each in strength)
    if len(pair) != 2:
        raise ValueError(f"strength has {len(pair)} values; give one, or a pair for luminance and chroma")
    return pair if pair[0] != pair[1] else pair[0]


class Hints(NamedTuple):
    """What `compat` or a file's reader tells the planner. No user can pass these."""

    is_mosaic: bool = False  # whether the channels are the places in a colour sensor's pattern
    first_is_luminance: bool = False  # whether to match on the first channel
    declips: bool = True  # whether to correct for clipped noise and to spare masks
    avoided: Displacements | None = None  # not to be matched, the worst first. None leaves them to the noise's record


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What `denoise` documents, less the arrays and the noise."""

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
        checked: dict[str, Profile | float | tuple[float, ...]] = {
            "profile": find_profile(self.profile),
            "strength": _checked_strength(self.strength),
        }
        if self.data_range is not None:
            checked["data_range"] = checks.number("data_range", self.data_range, above=True)
        if self.threads is not None:
            checked["threads"] = checks.integer("threads", self.threads)
        if self.devices is not None and self.backend not in ("auto", "cuda"):
            raise ValueError(f"devices names GPUs, which backend={self.backend!r} does not use; leave one of them out")
        if isinstance(self.devices, str):
            checks.choice("devices", self.devices, ("all",))
        elif self.devices is not None:
            numbers = self.devices if np.iterable(self.devices) else [self.devices]
            checked["devices"] = tuple(dict.fromkeys(checks.integer("a device", each, 0) for each in numbers))
            if not checked["devices"]:
                raise ValueError("devices is empty; name a GPU by its number, or pass 'all'")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def strengths(self) -> tuple[float, float]:
        """That for luminance, which is also that for anything but colours, and that for chroma."""
        return self.strength if isinstance(self.strength, tuple) else (self.strength, self.strength)


USER_OPTIONS = frozenset(each.name for each in fields(Settings)) - {"hints"}
