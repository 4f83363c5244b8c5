"""Which steps an image gets."""

from typing import NamedTuple

from ..layout import Stack
from ..methods.missing import Refill
from ..methods.passes import Pass
from ..methods.refinement import Refinement
from ..methods.scales import CoarserScale
from ..methods.stages import automatic_scales, avoiding, for_coarser_scales, resolve
from ..methods.steps import Step
from ..methods.stripes import Destripe
from ..profiles import Profile
from ..settings import Settings
from .stack_steps import stack_passes

LARGE = 1 << 17  # pixels; between 256x256 and 512x512
TINY = 24 * 24  # pixels; half of such an image is little more than one block
CAMERA_SCALES = 3  # its blotches are wider than a block even at half size


class Situation(NamedTuple):
    """All that the choice depends on, beside the settings."""

    level: int  # of the noise on a 0..255 scale, or 0 for none
    coarse_level: int  # the same for white noise that would be as strong at low frequencies
    pixels: int
    colours: str | None = None
    camera: bool = False
    stripes: str | None = None  # "columns" or "rows"
    has_pilot: bool = False
    stack: Stack | None = None  # if blocks are to span planes


def list_steps(settings: Settings, image: Situation) -> tuple[Step, ...]:
    """Return what is done to an image, in order."""
    if not image.level:
        return ()
    profile = settings.profile
    scales = profile.scales or _scales(image)
    hard, wiener = _passes(profile, image, settings.avoided)
    steps: list[Step] = [] if image.has_pilot else [hard]
    if settings.stage == "final":
        steps += [Refill(image.colours)] * (settings.nan_policy == "omit")
        steps += [wiener]
        steps += _coarser_scales(profile, image._replace(colours=None, pixels=0), scales)
        steps += [Refinement(profile.refinements)] * bool(profile.refinements)
    return (Destripe(image.stripes), *steps) if image.stripes else tuple(steps)


def _scales(image: Situation) -> int:
    if image.pixels < TINY:
        return 1
    if image.camera:
        return CAMERA_SCALES
    white = image.coarse_level == image.level
    return 1 if image.stack and white else automatic_scales(image.coarse_level)  # a stack's groups do enough


def _passes(profile: Profile, image: Situation, avoided: tuple = ()) -> tuple[Step, ...]:
    if image.stack:
        return stack_passes(profile, image.stack)
    stages = resolve(profile, image.level, image.pixels > LARGE, bool(image.colours))
    return tuple(Pass(avoiding(stage, avoided)) for stage in stages)


def _coarser_scales(profile: Profile, image: Situation, scales: int) -> list[Step]:
    if scales == 1:
        return []
    return [CoarserScale((*_passes(for_coarser_scales(profile), image), *_coarser_scales(profile, image, scales - 1)))]
