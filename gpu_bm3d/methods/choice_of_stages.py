"""Turn a profile into the two concrete passes for one image, choosing what the profile leaves open."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from ..backends.filters import Filter
from ..backends.search import FARTHEST, Search
from ..profiles import Profile
from .stages import Stage

HEAVY = 55  # on a 0..255 scale, noise from which larger groups and blocks pay
# Photographs have so little detail in chroma that it pays to shrink it more. This was set on 16 of BSDS500's, and gains
# more there than groups of 32 do.
CHROMA = 1.2

ColourNoise: TypeAlias = Literal["white", "other"] | None  # the kind of noise, if the planes are luminance and chroma


def _automatic_block(transform: str, wiener: bool, heaviness: float, large: bool, scales: int | None) -> int:
    if transform == "dft":
        starts = (20, 40) if wiener else (3, 8, 45)
        return 7 + 2 * sum(heaviness >= start for start in starts)
    if transform.startswith("frat"):
        return 11 if large else 7
    return 11 if wiener and transform == "dct" and heaviness > HEAVY and scales == 1 else 8


def _automatic_group(wiener: bool, heaviness: float, scales: int | None, colour: ColourNoise) -> int:
    if wiener:  # under white noise, 32 would gain 0.01 to 0.05 dB, in half as much time again
        return 32 if colour == "other" or scales == 1 else 16
    return 32 if heaviness > (HEAVY if scales == 1 else HEAVY - 10) else 16


def _automatic_distance(transform: str, wiener: bool, heaviness: float) -> float:
    """Return the largest mean squared difference of a match, in units of the noise variance."""
    if transform == "dft":
        # Root mean squares for images in 0..1. The second is twice the printed one: see docs/methods.md.
        return ((2 * (heaviness / 4000 + 0.0105) if wiener else 0.233) * 255 / heaviness) ** 2
    return math.inf  # a poor match does less harm than a small group


def _automatic_threshold(profile: Profile, block: int) -> float:
    hard = 0.75 * _universal(block) if profile.hard_transform == "dft" else 2.85
    return hard / 2 if profile.shrinkage == "soft" else hard


def _universal(block: int) -> float:
    return math.sqrt(2 * math.log(block**2))


def _search(profile: Profile, prefix: str, heaviness: float, large: bool, colour: ColourNoise) -> Search:
    def field(name: str) -> Any:
        return getattr(profile, f"{prefix}_{name}")

    wiener, transform = prefix == "wiener", field("transform")
    block = field("block") or _automatic_block(transform, wiener, heaviness, large, profile.scales)
    group = field("group") or _automatic_group(wiener, heaviness, profile.scales, colour)
    distance = _automatic_distance(transform, wiener, heaviness) if field("distance") is None else field("distance")
    return Search(block, field("step"), field("radius"), group, distance, power_of_two=transform != "dft")


@lru_cache(maxsize=1024)
def choose_stages(profile: Profile, heaviness: float, large: bool, colour: ColourNoise = None) -> tuple[Stage, Stage]:
    """Return both passes for noise of `heaviness` on a 0..255 scale, in an image that is `large` or not."""
    first, second = (_search(profile, prefix, heaviness, large, colour) for prefix in ("hard", "wiener"))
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
    if first.step == second.step and (hard.folds_guide or first.step == first.block) and not hard.adaptive_limit:
        hard = replace(hard, lead=first.step // 2)
    if colour == "white" and hard.fusable:  # the papers' methods stay as they were published
        hard, wiener = replace(hard, chroma_factor=CHROMA), replace(wiener, chroma_factor=CHROMA)
    return _in_levels(hard), _in_levels(wiener)


def _in_levels(stage: Stage) -> Stage:
    limit = min(stage.search.max_distance * stage.resolution**2, FARTHEST)
    return replace(stage, search=replace(stage.search, max_distance=limit))
