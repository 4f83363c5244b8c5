"""Turn a profile into the parameters of the two passes for one image, choosing what the profile leaves open.

Most choices go by the noise's *heaviness*: its sigma on a scale of 0 to 255. docs/methods.md gives the evidence.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Literal, TypeAlias

from ..backends.filters import Filter
from ..backends.search import FARTHEST, Search
from ..profiles import Profile
from .stages import Stage

# The kind of noise if the channels are luminance and chroma, and otherwise None.
ColourNoise: TypeAlias = Literal["white", "other"] | None

USUAL_BLOCK = 8  # pixels along a side, which the fused route takes
LARGE_BLOCK = 11  # for the Wiener pass under heavy noise, if there are no coarser scales to remove its blotches
USUAL_GROUP = 16  # blocks
LARGE_GROUP = 32  # under white noise this would gain the Wiener pass 0.01 to 0.05 dB, in half as much time again
HEAVY_AT_ONE_SCALE = 55  # the heaviness above which large groups and blocks pay for their time, at one scale
HEAVY_WITH_SCALES = 45  # the heaviness above which large groups pay otherwise
HARD_THRESHOLD = 2.85  # in sigmas; tuned on Set12
# Multiplies the variance of white noise in chroma, where photographs have so little detail that it pays to shrink more.
# It was tuned on 16 of BSDS500's, and gains more there than large groups do.
CHROMA_FACTOR = 1.2

# The first BM3D, with its 3-D DFT (Dabov and others, 2006). The paper says only that the block grows with sigma.
DFT_SMALLEST_BLOCK = 7
DFT_HARD_BLOCK_GROWS_AT = (3, 8, 45)  # at each heaviness, a block's side grows by 2
DFT_WIENER_BLOCK_GROWS_AT = (20, 40)
DFT_THRESHOLD_SHARE = 0.75  # the paper's threshold, over the universal one
# The paper's largest root mean square difference of a match, for images in 0..1. In the Wiener pass it is
# ``heaviness / DIVISOR + BASE`` as printed, but only twice that reproduces the paper's Table 1.
DFT_HARD_MATCH = 0.233
DFT_WIENER_MATCH_BASE = 0.0105
DFT_WIENER_MATCH_DIVISOR = 4000

# The blocks of the finite Radon transform's paper (Liu, Law and Siu), for images of 256x256 and of 512x512.
FRAT_SMALL_BLOCK = 7
FRAT_LARGE_BLOCK = 11


@lru_cache(maxsize=1024)
def choose_stages(profile: Profile, heaviness: float, large: bool, colour: ColourNoise = None) -> tuple[Stage, Stage]:
    """Return the hard-thresholding pass and the Wiener pass, for an image that is `large` or not."""
    hard = _hard_stage(profile, heaviness, large)
    wiener = _wiener_stage(profile, heaviness, large, colour)
    if _staggers_grids(hard, wiener):
        hard = replace(hard, lead=hard.search.step // 2)
    if colour == "white" and hard.fusable:  # `dft` and `frat` stay as they were published
        hard = replace(hard, chroma_factor=CHROMA_FACTOR)
        wiener = replace(wiener, chroma_factor=CHROMA_FACTOR)
    return _with_distance_in_guide_units(hard), _with_distance_in_guide_units(wiener)


def _hard_stage(profile: Profile, heaviness: float, large: bool) -> Stage:
    """Return the first pass, with its largest distance still in units of the noise's variance."""
    transform = profile.hard_transform
    block = profile.hard_block or _hard_block(transform, heaviness, large)
    distance = profile.hard_distance
    if distance is None:
        distance = _automatic_distance(transform, DFT_HARD_MATCH, heaviness)
    threshold = profile.threshold
    if threshold is None:
        threshold = _automatic_threshold(profile, block)

    search = Search(
        block=block,
        step=profile.hard_step,
        radius=profile.hard_radius,
        group=profile.hard_group or _hard_group(heaviness, profile.scales),
        max_distance=distance,
        power_of_two=transform != "dft",
    )
    shrink = Filter(
        block=block,
        transform=transform,
        rule=profile.shrinkage,
        power=threshold**2,
        beta=profile.hard_beta,
        weighted=profile.weighted,
    )
    return Stage(
        search=search,
        shrink=shrink,
        prefilter=profile.prefilter * _universal_threshold(block),
        adaptive_limit=profile.adaptive_limit,
    )


def _wiener_stage(profile: Profile, heaviness: float, large: bool, colour: ColourNoise) -> Stage:
    """Return the second pass, with its largest distance still in units of the noise's variance."""
    transform = profile.wiener_transform
    block = profile.wiener_block or _wiener_block(transform, heaviness, large, profile.scales)
    distance = profile.wiener_distance
    if distance is None:
        printed = heaviness / DFT_WIENER_MATCH_DIVISOR + DFT_WIENER_MATCH_BASE
        distance = _automatic_distance(transform, 2 * printed, heaviness)

    search = Search(
        block=block,
        step=profile.wiener_step,
        radius=profile.wiener_radius,
        group=profile.wiener_group or _wiener_group(profile.scales, colour),
        max_distance=distance,
        power_of_two=transform != "dft",
    )
    shrink = Filter(
        block=block,
        transform=transform,
        rule="wiener",
        power=profile.wiener_noise,
        beta=profile.wiener_beta,
        weighted=profile.weighted,
    )
    return Stage(
        search=search,
        shrink=shrink,
        noisy_share=profile.noisy_share,
        remove_mean=profile.remove_mean,
        regions=profile.regions,
    )


def _hard_block(transform: str, heaviness: float, large: bool) -> int:
    if transform == "dft":
        return _dft_block(heaviness, DFT_HARD_BLOCK_GROWS_AT)
    if transform.startswith("frat"):
        return _frat_block(large)
    return USUAL_BLOCK


def _wiener_block(transform: str, heaviness: float, large: bool, scales: int | None) -> int:
    if transform == "dft":
        return _dft_block(heaviness, DFT_WIENER_BLOCK_GROWS_AT)
    if transform.startswith("frat"):
        return _frat_block(large)
    if transform == "dct" and scales == 1 and heaviness > HEAVY_AT_ONE_SCALE:
        return LARGE_BLOCK
    return USUAL_BLOCK


def _dft_block(heaviness: float, grows_at: tuple[int, ...]) -> int:
    block = DFT_SMALLEST_BLOCK
    for start in grows_at:
        if heaviness >= start:
            block += 2
    return block


def _frat_block(large: bool) -> int:
    return FRAT_LARGE_BLOCK if large else FRAT_SMALL_BLOCK


def _hard_group(heaviness: float, scales: int | None) -> int:
    heavy = HEAVY_AT_ONE_SCALE if scales == 1 else HEAVY_WITH_SCALES
    return LARGE_GROUP if heaviness > heavy else USUAL_GROUP


def _wiener_group(scales: int | None, colour: ColourNoise) -> int:
    return LARGE_GROUP if colour == "other" or scales == 1 else USUAL_GROUP


def _automatic_distance(transform: str, dft_match: float, heaviness: float) -> float:
    """Return the largest mean squared difference of a match, in units of the noise's variance.

    Only the DFT's method has a limit, `dft_match`, which is a root mean square for images in 0..1.
    """
    if transform == "dft":
        return (dft_match * 255 / heaviness) ** 2
    return math.inf  # a poor match does less harm than a small group


def _automatic_threshold(profile: Profile, block: int) -> float:
    """Return the first pass's threshold in sigmas."""
    threshold = HARD_THRESHOLD
    if profile.hard_transform == "dft":
        threshold = DFT_THRESHOLD_SHARE * _universal_threshold(block)
    if profile.shrinkage == "soft":  # which takes the threshold off the coefficients that it keeps, too
        threshold /= 2
    return threshold


def _universal_threshold(block: int) -> float:
    """Return Donoho and Johnstone's universal threshold for a block's coefficients, in sigmas."""
    return math.sqrt(2 * math.log(block**2))


def _staggers_grids(hard: Stage, wiener: Stage) -> bool:
    """Return whether to move the first pass's references by half a step.

    Each pass's blocks then straddle the other's seams, which gains 0.02 dB.
    """
    search = hard.search
    if search.step != wiener.search.step:
        return False
    if hard.adaptive_limit:  # a block that is filtered alone keeps its grid
        return False
    return hard.folds_guide or search.step == search.block


def _with_distance_in_guide_units(stage: Stage) -> Stage:
    limit = min(stage.search.max_distance * stage.resolution**2, FARTHEST)
    return replace(stage, search=replace(stage.search, max_distance=limit))
