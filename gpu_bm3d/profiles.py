"""The parameters of BM3D, and the built-in choices of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

import numpy as np

MAX_BLOCK = 16
MAX_REGIONS = 16
MAX_SCALES = 5

_WAVELET_BLOCKS = (2, 4, 8, 16)
_PRIME_BLOCKS = (3, 5, 7, 11, 13)
_ANY_BLOCKS = tuple(range(2, MAX_BLOCK + 1))
_BLOCKS_BY_TRANSFORM = {
    "bior1.5": _WAVELET_BLOCKS,
    "haar": _WAVELET_BLOCKS,
    "dct": _ANY_BLOCKS,
    "dft": _ANY_BLOCKS,
    "frat": _PRIME_BLOCKS,
    "frat-dct": _PRIME_BLOCKS,
}
_SMALLEST_AUTOMATIC_BLOCK = {"bior1.5": 8, "haar": 8, "dct": 8, "dft": 7, "frat": 7, "frat-dct": 7}

# What each field may hold, by its name without "hard_" or "wiener_". A field that is in neither table is a bool.
_CHOICES = {"transform": tuple(_BLOCKS_BY_TRANSFORM), "shrinkage": ("hard", "soft")}
_RANGES = {  # both ends are allowed. With integer ends, the field is an integer
    "block": (2, MAX_BLOCK),
    "step": (1, MAX_BLOCK),
    "radius": (0, 63),
    "group": (1, 128),
    "distance": (0.0, math.inf),
    "beta": (0.0, 6.0),
    "threshold": (0.001, 1000.0),
    "noise": (0.001, 1000.0),
    "noisy_share": (0.0, 1.0),
    "prefilter": (0.0, 1000.0),
    "adaptive_limit": (0, 128),
    "regions": (0, MAX_REGIONS),
    "scales": (1, MAX_SCALES),
    "refinements": (0, 32),
    "stack_radius": (0, 19),
    "stack_planes": (1, 15),
}
_MAY_BE_NONE = ("block", "group", "distance", "threshold", "scales", "stack_radius")


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Every parameter of both passes. ``Profile()`` is the ``default`` profile.

    Fields that start with ``hard_`` belong to the first pass, and with ``wiener_`` to the second.
    A field left at None is chosen for each image, from its noise level, its size and the transform.
    Blocks of 8 at step 4, in groups of up to 32, with "bior1.5", "haar" or "dct", run fastest.
    In a colour image with white noise, both passes take the variance in chroma to be 1.2 times what it is.

    Parameters
    ----------
    hard_block, wiener_block : int or None
        Side of a block, 2 to 16: a power of two for wavelets, a prime for "frat".
    hard_step, wiener_step : int
        Pixels between reference blocks, at most a block's side.
    hard_radius, wiener_radius : int
        How far from the reference to search, 0 to 63 pixels.
    hard_group, wiener_group : int or None
        The largest number of blocks in a group, up to 128: a power of two unless the transform is "dft".
    hard_distance, wiener_distance : float or None
        Largest mean squared difference of a match, in units of ``sigma**2``. May be infinite.
    hard_transform, wiener_transform : {"bior1.5", "haar", "dct", "dft", "frat", "frat-dct"}
        The 2-D transform. Along the group runs the DFT with "dft", and Haar with the others.
    hard_beta, wiener_beta : float
        Shape of the Kaiser window, 0 (flat) to 6.
    threshold : float or None
        Where the first pass cuts coefficients, in units of sigma.
    shrinkage : {"hard", "soft"}
        The first pass's rule.
    wiener_noise : float
        The Wiener filter's noise power, in units of ``sigma**2``.
    weighted : bool
        Whether groups that keep less noise count for more.
    prefilter : float
        If not 0, the first pass compares blocks after a 2-D hard threshold of
        ``prefilter * sigma * sqrt(2 * log(block**2))``.
    remove_mean : bool
        Whether the second pass compares blocks without their means.
    noisy_share : float
        The second pass matches on ``basic + noisy_share * (noisy - basic)``.
    adaptive_limit : int
        In the first pass, a block whose group would hold no more than this is filtered alone.
    regions : int
        If not 0, the second pass keeps matches inside this many k-means regions. Needs "dct".
    scales : int or None
        At how many sizes to denoise the image, 1 to 5. Each further one is half the last, and
        removes noise that is coarser than a block.
    refinements : int
        Rounds of ridge regression within groups, after both passes.
    stack_radius : int or None
        In a video or a volume, how far to search within each plane, 0 to 19 pixels.
    stack_planes : int
        How many planes to search each way, 1 to 15.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from gpu_bm3d import PROFILES
    >>> replace(PROFILES["fast"], shrinkage="soft").hard_step
    4
    """

    hard_block: int | None = None
    hard_step: int = 4
    hard_radius: int = 19
    hard_group: int | None = None
    hard_distance: float | None = None
    hard_transform: str = "bior1.5"
    hard_beta: float = 2.0
    threshold: float | None = None
    shrinkage: str = "hard"
    wiener_block: int | None = None
    wiener_step: int = 4
    wiener_radius: int = 19
    wiener_group: int | None = None
    wiener_distance: float | None = None
    wiener_transform: str = "dct"
    wiener_beta: float = 2.0
    wiener_noise: float = 0.6
    weighted: bool = True
    prefilter: float = 0.0
    remove_mean: bool = False
    noisy_share: float = 0.15
    adaptive_limit: int = 0
    regions: int = 0
    scales: int | None = None
    refinements: int = 0
    stack_radius: int | None = None
    stack_planes: int = 7

    def __post_init__(self) -> None:
        for field in fields(self):
            value = _checked(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)  # the class is frozen
        _check_pass("hard", self.hard_block, self.hard_step, self.hard_group, self.hard_transform)
        _check_pass("wiener", self.wiener_block, self.wiener_step, self.wiener_group, self.wiener_transform)
        if self.regions and (self.wiener_transform != "dct" or self.remove_mean):
            raise ValueError("regions uses the shape-adaptive DCT: set wiener_transform='dct' and remove_mean=False")


def _checked(name: str, value: object) -> object:
    """Return a field's value as a plain Python one. Raise if the field may not hold it."""
    parameter = name.removeprefix("hard_").removeprefix("wiener_")
    if value is None and parameter in _MAY_BE_NONE:
        return None
    if parameter in _CHOICES:
        if value not in _CHOICES[parameter]:
            raise ValueError(f"{name} is {value!r}; choose one of {', '.join(_CHOICES[parameter])}")
        return value
    if parameter in _RANGES:
        return _checked_number(name, value, *_RANGES[parameter])
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _checked_number(name: str, value: Any, low: float, high: float) -> float:
    """Return a number from `low` to `high`: an int if they are, and else a float."""
    must_be_integer = isinstance(low, int)
    if isinstance(value, bool) or not isinstance(value, Integral if must_be_integer else Real):
        raise TypeError(f"{name} must be {'an integer' if must_be_integer else 'a number'}, not {value!r}")
    number = float(value)
    if not low <= number <= high:
        raise ValueError(f"{name} is {value}; choose a value from {low} to {high}")
    return int(number) if must_be_integer else number


def _check_pass(prefix: str, block: int | None, step: int, group: int | None, transform: str) -> None:
    """Raise if the fields of one pass, whose names start with `prefix`, do not go together."""
    allowed_blocks = _BLOCKS_BY_TRANSFORM[transform]
    if block is not None and block not in allowed_blocks:
        raise ValueError(f"{prefix}_block is {block}; with {transform!r} choose one of {allowed_blocks}")
    smallest = block or _SMALLEST_AUTOMATIC_BLOCK[transform]
    if step > smallest:
        raise ValueError(f"{prefix}_step of {step} would leave gaps between blocks of {smallest}; use a smaller step")
    if group is not None and transform != "dft" and group.bit_count() != 1:
        raise ValueError(f"{prefix}_group is {group}; the Haar transform along a group needs a power of two")


PROFILES: Mapping[str, Profile] = MappingProxyType(
    {
        "draft": Profile(
            hard_step=8,
            hard_radius=3,
            hard_group=8,
            threshold=3.0,
            wiener_block=8,
            wiener_step=8,
            wiener_radius=3,
            wiener_group=8,
            wiener_noise=0.95,
            noisy_share=0.5,
            stack_planes=2,
        ),
        "fast": Profile(
            hard_radius=7,
            hard_group=8,
            threshold=2.95,
            wiener_block=8,
            wiener_radius=7,
            wiener_group=8,
            wiener_noise=0.75,
            noisy_share=0.5,
            stack_planes=3,
        ),
        "balanced": Profile(
            hard_radius=11,
            hard_group=16,
            wiener_block=8,
            wiener_radius=11,
            wiener_group=16,
            stack_planes=5,
        ),
        "default": Profile(),
        "best": Profile(refinements=8),
        "dft": Profile(
            hard_radius=36,
            hard_group=28,
            hard_transform="dft",
            hard_beta=4.0,
            wiener_step=3,
            wiener_radius=17,
            wiener_group=72,
            wiener_transform="dft",
            wiener_beta=3.0,
            wiener_noise=1.0,
            prefilter=0.82,
            remove_mean=True,
            noisy_share=0.0,
            scales=1,
        ),
        "frat": Profile(
            hard_step=3,
            hard_group=16,
            hard_distance=math.inf,
            hard_transform="frat",
            hard_beta=0.0,
            threshold=2.7,
            wiener_step=3,
            wiener_group=16,
            wiener_distance=math.inf,
            wiener_transform="frat",
            wiener_beta=0.0,
            wiener_noise=1.0,
            weighted=False,
            noisy_share=0.0,
            scales=1,
        ),
        "bounded": Profile(wiener_group=32, regions=3, scales=1),
        "adaptive": Profile(hard_distance=4.0, wiener_group=32, adaptive_limit=2, scales=1),
    }
)
"""The built-in profiles by name."""
LADDER = ("draft", "fast", "balanced", "default", "best")  # each is slower and better than the one before


def find_profile(profile: str | Profile) -> Profile:
    """Return the profile that a name stands for, or the profile itself."""
    if isinstance(profile, Profile):
        return profile
    if not isinstance(profile, str):
        raise TypeError(f"profile must be a name or a Profile, not {type(profile).__name__}")
    if profile not in PROFILES:
        raise ValueError(f"unknown profile {profile!r}; choose one of {', '.join(PROFILES)}, or pass a Profile")
    return PROFILES[profile]
