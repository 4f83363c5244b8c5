"""Turn a profile into the two concrete passes for one image, choosing what the profile leaves open."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from ..backends.filters import Filter, fits_fused_route
from ..backends.search import FARTHEST, Search
from ..profiles import Profile

GUIDE_RESOLUTION = 32  # steps per sigma in the guide; whole numbers make distances exact on every backend
FOLDED_RESOLUTION = 4  # the same in a folded guide, which so spans 32 sigma between folds
HEAVY = 55  # on a 0..255 scale, noise from which larger groups and blocks pay
SCALES_FROM = (30, 62)  # the same, for a second and a third scale
WHITENING_REACH = 2  # of the filter that whitens correlated noise in the guide. It covers the marks at tall steps too
# Photographs have so little detail in chroma that it pays to shrink it more. This was set on 16 of BSDS500's, and gains
# more there than groups of 32 do.
CHROMA = 1.2
MOST_AVOIDED = 0.25  # of a search window, so that there are blocks left to match
REGION_BLUR = 6  # 3x3 averages before regions are labelled; leftover noise would fray their edges
_COARSE = Profile(hard_radius=7, hard_group=16, wiener_block=8, wiener_radius=7, wiener_group=8, stack_planes=3)

Colour: TypeAlias = Literal["white", "other"] | None  # the kind of noise, if the planes are luminance and chroma


@dataclass(frozen=True)
class Stage:
    """One pass, with nothing left to choose."""

    search: Search
    shrink: Filter
    noisy_share: float = 1.0  # of the guide; the rest is the pilot
    prefilter: float = 0.0
    remove_mean: bool = False
    adaptive_limit: int = 0
    regions: int = 0
    chroma: float = 1.0  # multiplies the variance of the noise in the channels after the first
    lead: int = 0  # pixels before the image at which the grid of references starts

    @property
    def describes(self) -> bool:
        """Whether blocks are altered before they are compared."""
        return bool(self.prefilter or self.remove_mean)

    @property
    def folds(self) -> bool:
        """Whether the guide is folded into bytes, for the matching that shares cells."""
        return self.search.shares_cells and not (self.describes or self.regions)

    @property
    def levels(self) -> int:
        """Steps per sigma in the guide."""
        return FOLDED_RESOLUTION if self.folds else GUIDE_RESOLUTION

    @property
    def fusable(self) -> bool:
        """Whether the fused route can run this pass."""
        return fits_fused_route(self.search, self.shrink)

    def fills_groups(self, height: int, width: int) -> bool:
        """Whether the staged route may take every group to be full, without counting.

        A fusable pass always counts, to agree with the fused route where a distance passes `FARTHEST`.
        """
        search = self.search
        unlimited = search.max_distance >= FARTHEST and not (self.adaptive_limit or self.regions or self.fusable)
        in_a_corner = math.prod(min(search.radius, side - search.block) + 1 for side in (height, width))
        return unlimited and in_a_corner - len(search.avoided) >= search.group

    @property
    def reach(self) -> int:
        """How far away a pixel can change this pass's result."""
        return 2 * self.search.radius + self.search.block + (REGION_BLUR if self.regions else WHITENING_REACH)


def _automatic_block(transform: str, wiener: bool, level: float, large: bool, scales: int | None) -> int:
    if transform == "dft":
        starts = (20, 40) if wiener else (3, 8, 45)
        return 7 + 2 * sum(level >= start for start in starts)
    if transform.startswith("frat"):
        return 11 if large else 7
    return 11 if wiener and transform == "dct" and level > HEAVY and scales == 1 else 8


def _automatic_group(wiener: bool, level: float, scales: int | None, colour: Colour) -> int:
    if wiener:  # under white noise, 32 would gain 0.01 to 0.05 dB, in half as much time again
        return 32 if colour == "other" or scales == 1 else 16
    return 32 if level > (HEAVY if scales == 1 else HEAVY - 10) else 16


def _automatic_distance(transform: str, wiener: bool, level: float) -> float:
    """Return the largest mean squared difference of a match, in units of the noise variance."""
    if transform == "dft":
        # Root mean squares for images in 0..1. The second is twice the printed one: see docs/methods.md.
        return ((2 * (level / 4000 + 0.0105) if wiener else 0.233) * 255 / level) ** 2
    return math.inf  # a poor match does less harm than a small group


def _automatic_threshold(profile: Profile, block: int) -> float:
    hard = 0.75 * _universal(block) if profile.hard_transform == "dft" else 2.85
    return hard / 2 if profile.shrinkage == "soft" else hard


def _universal(block: int) -> float:
    return math.sqrt(2 * math.log(block**2))


def _search(profile: Profile, prefix: str, level: float, large: bool, colour: Colour) -> Search:
    def field(name: str) -> Any:
        return getattr(profile, f"{prefix}_{name}")

    wiener, transform = prefix == "wiener", field("transform")
    block = field("block") or _automatic_block(transform, wiener, level, large, profile.scales)
    group = field("group") or _automatic_group(wiener, level, profile.scales, colour)
    distance = _automatic_distance(transform, wiener, level) if field("distance") is None else field("distance")
    return Search(block, field("step"), field("radius"), group, distance, power_of_two=transform != "dft")


@lru_cache(maxsize=1024)
def resolve(profile: Profile, level: float, large: bool, colour: Colour = None) -> tuple[Stage, Stage]:
    """Return both passes for noise of `level` on a 0..255 scale, in an image that is `large` or not."""
    first, second = (_search(profile, prefix, level, large, colour) for prefix in ("hard", "wiener"))
    threshold = _automatic_threshold(profile, first.block) if profile.threshold is None else profile.threshold
    hard = Stage(
        first,
        Filter(
            first.block, profile.hard_transform, profile.shrinkage, threshold**2, profile.hard_beta, profile.weighted
        ),
        prefilter=profile.prefilter * _universal(first.block),
        adaptive_limit=profile.adaptive_limit,
    )
    wiener = Stage(
        second,
        Filter(
            second.block,
            profile.wiener_transform,
            "wiener",
            profile.wiener_noise,
            profile.wiener_beta,
            profile.weighted,
        ),
        noisy_share=profile.noisy_share,
        remove_mean=profile.remove_mean,
        regions=profile.regions,
    )
    # Each pass's blocks straddle the other's seams, which gains 0.02 dB. A block that is filtered alone keeps its grid.
    if first.step == second.step and (hard.folds or first.step == first.block) and not hard.adaptive_limit:
        hard = replace(hard, lead=first.step // 2)
    if colour == "white" and hard.fusable:  # the papers' methods stay as they were published
        hard, wiener = replace(hard, chroma=CHROMA), replace(wiener, chroma=CHROMA)
    return _in_levels(hard), _in_levels(wiener)


def _in_levels(stage: Stage) -> Stage:
    limit = min(stage.search.max_distance * stage.levels**2, FARTHEST)
    return replace(stage, search=replace(stage.search, max_distance=limit))


def avoiding(stage: Stage, displacements: tuple[tuple[int, int], ...]) -> Stage:
    """Return the pass with some displacements left out of its search: the first that fit, up to `MOST_AVOIDED`."""
    near = [each for each in displacements if max(map(abs, each)) <= stage.search.radius]
    avoided = tuple(sorted(near[: int(MOST_AVOIDED * stage.search.side**2)]))
    return replace(stage, search=replace(stage.search, avoided=avoided)) if avoided else stage


def automatic_scales(level: float) -> int:
    """Return at how many sizes an image is denoised, if the profile does not say."""
    return 1 + sum(level > start for start in SCALES_FROM)


@lru_cache(maxsize=64)
def for_coarser_scales(profile: Profile) -> Profile:
    """Return the parameters for the halved images: a short search, unless the profile's own is shorter."""
    return replace(profile, scales=None, regions=0) if profile.hard_radius < _COARSE.hard_radius else _COARSE
