"""Choose the steps that an image gets."""

from functools import lru_cache
from typing import NamedTuple

from ..common.layout import Stack
from ..common.settings import Displacements, Settings
from ..methods.choice_of_stages import ColourNoise, choose_stages
from ..methods.components import InComponents
from ..methods.hot_pixels import HOT_PIXEL_SIGMAS, RemoveHotPixels
from ..methods.level_steps import DriftingLevels, FittedLevels, GivenLevels
from ..methods.masks import FillMask
from ..methods.missing import Refill
from ..methods.passes import Pass
from ..methods.refinement import Refinement
from ..methods.scales import CoarserScale, automatic_scales, for_coarser_scales
from ..methods.stages import avoiding
from ..methods.steps import Step
from ..methods.stripes import Destripe
from ..profiles import Profile
from .shared_noise import halved
from .stack_steps import stack_passes

LARGE_IMAGE = 1 << 17  # pixels, between 256x256 and 512x512. Above it, "frat" takes larger blocks
MIN_PIXELS_FOR_SCALES = 24 * 24  # half of a smaller image is little more than one block
MAX_PLANES_FOR_SCALES = 7  # in a longer stack, the groups do as much as coarser scales would
BLOTCHY_SCALES = 3  # a camera's blotches are wider than a block even at half size

_LEVEL_STEPS = {
    "given": GivenLevels(),
    "fitted": FittedLevels(),
    "drifting": DriftingLevels(),
}


class Situation(NamedTuple):
    """All that the choice of an image's steps depends on, beside the settings."""

    heaviness: int  # the noise's sigma on a scale of 0 to 255. It is 0 only if there is no noise
    coarse_heaviness: int  # of white noise that would be as strong at low frequencies
    pixels: int  # in the image
    colours: str | None = None  # the colour space in which it is filtered
    is_white: bool = True  # whether the noise is, once stabilised
    blotchy: bool = False  # whether some of the noise may be wider than a block, as in a camera's chroma
    stripes: str | None = None  # "columns" or "rows"
    levels: str | None = None  # "given", "fitted" or "drifting", if the noise varies from place to place
    has_pilot: bool = False
    stack: Stack | None = None  # if blocks are to span planes
    has_mask: bool = False
    components: int = 0  # how many principal components are filtered in place of its bands
    strength: float = 1.0
    avoided: Displacements = ()  # at which blocks are not matched, the worst first


@lru_cache(maxsize=256)
def list_steps(settings: Settings, situation: Situation) -> tuple[Step, ...]:
    """Return what is done to an image, in order."""
    if not situation.heaviness:
        return ()
    preparation = _preparing_steps(settings, situation)
    filtering = _filtering_steps(settings, situation)
    if situation.components:
        grain = max(0, 1 - situation.strength**2) ** 2  # about the share of the noise that such a strength leaves
        return (*preparation, InComponents(count=situation.components, steps=filtering, grain=grain))
    return (*preparation, *filtering)


def _preparing_steps(settings: Settings, situation: Situation) -> list[Step]:
    steps: list[Step] = []
    if situation.stripes:
        steps.append(Destripe(situation.stripes))
    if situation.levels:
        steps.append(_LEVEL_STEPS[situation.levels])
    if situation.has_mask:
        steps.append(FillMask())
    if settings.hot_pixels:
        min_sigmas = HOT_PIXEL_SIGMAS / situation.strength
        steps.append(RemoveHotPixels(min_sigmas=min_sigmas, in_mosaic=settings.hints.is_mosaic))
    return steps


def _filtering_steps(settings: Settings, situation: Situation) -> tuple[Step, ...]:
    profile = settings.profile
    hard, wiener = _passes(profile, situation)
    steps: list[Step] = []
    if not situation.has_pilot:
        steps.append(hard)
    if settings.stage == "basic":
        return tuple(steps)
    if settings.nan_policy == "omit" and not situation.components:  # which have no missing pixels of their own
        steps.append(Refill(situation.colours))
    steps.append(wiener)
    scales = profile.scales or _count_scales(situation)
    # The coarser scales take the parameters of a small grey image, whatever this one is.
    steps += _coarser_scales(profile, situation._replace(colours=None, pixels=0), scales)
    if profile.refinements:
        steps.append(Refinement(profile.refinements))
    return tuple(steps)


def _count_scales(situation: Situation) -> int:
    """Return at how many sizes the image is denoised, if the profile does not say."""
    if situation.pixels < MIN_PIXELS_FOR_SCALES:
        return 1
    if situation.stack and situation.stack.length > MAX_PLANES_FOR_SCALES:
        return 1
    if situation.blotchy:
        return BLOTCHY_SCALES
    return automatic_scales(situation.coarse_heaviness)


def _passes(profile: Profile, situation: Situation) -> tuple[Step, Step]:
    """Return the hard-thresholding pass and the Wiener pass."""
    if situation.stack:
        return stack_passes(profile, situation.stack)
    colour: ColourNoise = None
    if situation.colours:
        colour = "white" if situation.is_white else "other"
    hard, wiener = choose_stages(profile, situation.heaviness, situation.pixels > LARGE_IMAGE, colour)
    return Pass(avoiding(hard, situation.avoided)), Pass(avoiding(wiener, situation.avoided))


def _coarser_scales(profile: Profile, situation: Situation, scales: int) -> list[Step]:
    """Return the one step that denoises the image at half size, with any smaller sizes inside it; or no step."""
    if scales == 1:
        return []
    at_half_size = situation._replace(avoided=halved(situation.avoided))
    passes = _passes(for_coarser_scales(profile), at_half_size)
    smaller = _coarser_scales(profile, at_half_size, scales - 1)
    return [CoarserScale((*passes, *smaller))]
