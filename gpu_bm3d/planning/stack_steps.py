"""Choose the two passes for a video or a volume."""

import math
from dataclasses import replace

from ..backends.cubes import CUBE
from ..backends.filters import FUSED_BLOCK, Filter
from ..backends.search import FUSED_GROUP
from ..backends.stack_search import StackSearch
from ..common.layout import Stack
from ..methods.choice_of_stages import choose_stages
from ..methods.stack_passes import StackPass
from ..methods.stages import Stage
from ..profiles import Profile

BLOCK_DEPTH = 2  # planes in a block of 8x8. A cube has `CUBE` each way
MIN_PLANES_FOR_CUBES = 2 * CUBE

# These were tuned on three clips and two volumes at a sigma of 25, and are used at every heaviness.
TUNED_HEAVINESS = 25
BLOCK_RADIUS = 3  # pixels that are searched in each plane, if there are planes enough
CUBE_RADIUS = 7
MORE_WIENER_NOISE = 0.18  # added to the profile's, because blocks that share a plane share its noise
VOLUME_THRESHOLD = 2.95  # sigmas


def takes_stacks(profile: Profile) -> bool:
    """Return whether a profile can denoise a video or a volume."""
    if profile.refinements or profile.regions or profile.adaptive_limit:
        return False
    return all(stage.fusable and not stage.uses_descriptors for stage in _stages_in_2d(profile))


def check_profile(profile: Profile) -> None:
    """Raise unless a profile can denoise a video or a volume."""
    if not takes_stacks(profile):
        raise ValueError(
            "this profile works only plane by plane; for a video or a volume choose draft, fast, balanced or default"
        )


def stack_passes(profile: Profile, stack: Stack) -> tuple[StackPass, StackPass]:
    """Return the hard-thresholding pass and the Wiener pass."""
    hard, wiener = _stages_in_2d(profile)
    hard_filter = hard.shrink
    wiener_filter = replace(wiener.shrink, power=wiener.shrink.power + MORE_WIENER_NOISE)
    planes = profile.stack_planes
    # A volume's structures run across its planes as they do within them, so its second pass takes cubes.
    if stack.kind == "volume" and stack.length >= MIN_PLANES_FOR_CUBES:
        if profile.threshold is None and hard_filter.rule == "hard":
            hard_filter = replace(hard_filter, power=VOLUME_THRESHOLD**2)
        wiener_filter = replace(wiener_filter, block=CUBE, transform="dct")
        planes = max(1, planes // 2)
    return (
        _stack_pass(profile, hard, hard_filter, planes, stack),
        _stack_pass(profile, wiener, wiener_filter, planes, stack),
    )


def _stages_in_2d(profile: Profile) -> tuple[Stage, Stage]:
    """Return the profile's two stages for a single image, from which those of a stack start."""
    return choose_stages(replace(profile, scales=None), TUNED_HEAVINESS, large=False)


def _stack_pass(profile: Profile, stage: Stage, shrink: Filter, planes: int, stack: Stack) -> StackPass:
    """Return the pass that searches up to `planes` each way."""
    is_cube = shrink.block == CUBE
    depth = CUBE if is_cube else BLOCK_DEPTH
    radius = profile.stack_radius
    if radius is None:
        widened = _widened(CUBE_RADIUS if is_cube else BLOCK_RADIUS, planes, starts=stack.length - depth + 1)
        radius = min(stage.search.radius, widened)
    group = min(stage.search.group, FUSED_GROUP // BLOCK_DEPTH)
    if is_cube:  # it has half the voxels of a block, so twice as many fit
        group *= FUSED_BLOCK // CUBE
    search = StackSearch(
        block=shrink.block,
        depth=depth,
        radius=radius,
        planes=min(planes, max(1, stack.length - depth)),
        group=group,
    )
    step = CUBE if is_cube else stage.search.step
    return StackPass(
        search=search, shrink=shrink, step=step, noisy_share=stage.noisy_share, follows_motion=stack.kind == "video"
    )


def _widened(radius: int, planes: int, starts: int) -> int:
    """Return the radius that gives a short stack as many candidates as a long one.

    A long stack is searched `planes` each way. In this one, a block can start in only `starts` planes.
    """
    shortfall = max(1, (2 * planes + 1) / starts)
    half_side = (radius + 0.5) * math.sqrt(shortfall)
    return round(half_side - 0.5)
