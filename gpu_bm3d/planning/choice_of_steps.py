"""Which steps an image gets."""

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

LARGE = 1 << 17  # pixels; between 256x256 and 512x512
TINY = 24 * 24  # pixels; half of such an image is little more than one block
BLOTCHY_SCALES = 3  # a camera's blotches are wider than a block even at half size
LONG = 8  # planes, from which a stack's groups do as much as coarser scales would
_LEVELS = {"given": GivenLevels(), "fitted": FittedLevels(), "drifting": DriftingLevels()}


class Situation(NamedTuple):
    """All that the choice depends on, beside the settings. `NoiseRecord` describes what it says of the noise."""

    heaviness: int
    coarse_heaviness: int  # of white noise that would be as strong at low frequencies
    pixels: int
    colours: str | None = None
    is_white: bool = True  # once stabilised
    blotchy: bool = False
    stripes: str | None = None  # "columns" or "rows"
    levels: str | None = None
    has_pilot: bool = False
    stack: Stack | None = None  # if blocks are to span planes
    has_mask: bool = False
    components: int = 0  # that are filtered in place of its bands
    strength: float = 1.0
    avoided: Displacements = ()  # at which blocks are not matched, the worst first


@lru_cache(maxsize=256)
def list_steps(settings: Settings, image: Situation) -> tuple[Step, ...]:
    """Return what is done to an image, in order."""
    if not image.heaviness:
        return ()
    steps: list[Step] = []
    if image.stripes:
        steps.append(Destripe(image.stripes))
    if image.levels:
        steps.append(_LEVELS[image.levels])
    if image.has_mask:
        steps.append(FillMask())
    if settings.hot_pixels:
        steps.append(RemoveHotPixels(min_sigmas=HOT_PIXEL_SIGMAS / image.strength, in_mosaic=settings.hints.is_mosaic))
    filtering = _filtering(settings, image)
    if image.components:
        grain = max(0, 1 - image.strength**2) ** 2  # about what the filter leaves at such a strength
        return (*steps, InComponents(count=image.components, steps=filtering, grain=grain))
    return (*steps, *filtering)


def _filtering(settings: Settings, image: Situation) -> tuple[Step, ...]:
    profile = settings.profile
    hard, wiener = _passes(profile, image)
    steps: list[Step] = []
    if not image.has_pilot:
        steps.append(hard)
    if settings.stage == "basic":
        return tuple(steps)
    if settings.nan_policy == "omit" and not image.components:  # which have no missing pixels of their own
        steps.append(Refill(image.colours))
    steps.append(wiener)
    steps += _coarser_scales(profile, image._replace(colours=None, pixels=0), profile.scales or _scales(image))
    if profile.refinements:
        steps.append(Refinement(profile.refinements))
    return tuple(steps)


def _scales(image: Situation) -> int:
    if image.pixels < TINY or (image.stack and image.stack.length >= LONG):
        return 1
    if image.blotchy:
        return BLOTCHY_SCALES
    return automatic_scales(image.coarse_heaviness)


def _passes(profile: Profile, image: Situation) -> tuple[Step, ...]:
    if image.stack:
        return stack_passes(profile, image.stack)
    colour: ColourNoise = None if not image.colours else "white" if image.is_white else "other"
    stages = choose_stages(profile, image.heaviness, image.pixels > LARGE, colour)
    return tuple(Pass(avoiding(stage, image.avoided)) for stage in stages)


def _coarser_scales(profile: Profile, image: Situation, scales: int) -> list[Step]:
    if scales == 1:
        return []
    image = image._replace(avoided=halved(image.avoided))
    return [CoarserScale((*_passes(for_coarser_scales(profile), image), *_coarser_scales(profile, image, scales - 1)))]
