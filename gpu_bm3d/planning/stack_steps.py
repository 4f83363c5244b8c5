"""The two passes for a video or a volume."""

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

# These were tuned on three clips and two volumes at sigma 25. Blocks that share a plane share its noise.
RADIUS, CUBE_RADIUS = 3, 7  # in each plane, if there are planes enough
MORE_WIENER_NOISE = 0.18
VOLUME_THRESHOLD = 2.95


def takes_stacks(profile: Profile) -> bool:
    """Whether a profile can take a video or a volume."""
    stages = choose_stages(replace(profile, scales=None), 25, False)
    special = profile.refinements or profile.regions or profile.adaptive_limit
    return not special and all(stage.fusable and not stage.uses_descriptors for stage in stages)


def check_profile(profile: Profile) -> None:
    """Raise unless it can."""
    if not takes_stacks(profile):
        raise ValueError(
            "this profile works only plane by plane; for a video or a volume choose draft, fast, balanced or default"
        )


def stack_passes(profile: Profile, stack: Stack) -> tuple[StackPass, StackPass]:
    """Return the hard and the Wiener pass."""
    hard, wiener = choose_stages(replace(profile, scales=None), 25, False)
    first, planes = hard.shrink, profile.stack_planes
    second = replace(wiener.shrink, power=wiener.shrink.power + MORE_WIENER_NOISE)
    if stack.kind == "volume" and stack.length >= 2 * CUBE:  # its structures run across planes as they do within them
        first = first if profile.threshold or first.rule == "soft" else replace(first, power=VOLUME_THRESHOLD**2)
        second, planes = replace(second, block=CUBE, transform="dct"), max(1, planes // 2)
    return _pass(profile, hard, first, planes, stack), _pass(profile, wiener, second, planes, stack)


def _pass(profile: Profile, stage: Stage, shrink: Filter, planes: int, stack: Stack) -> StackPass:
    depth, step, usual = (CUBE, CUBE, CUBE_RADIUS) if shrink.block == CUBE else (2, stage.search.step, RADIUS)
    radius = profile.stack_radius
    if radius is None:  # a short stack spends its candidates within its few planes
        share = max(1, (2 * planes + 1) / (stack.length - depth + 1))
        radius = min(stage.search.radius, round((usual + 0.5) * math.sqrt(share) - 0.5))
    group = min(stage.search.group, FUSED_GROUP // 2) * (FUSED_BLOCK // shrink.block)
    search = StackSearch(shrink.block, depth, radius, min(planes, max(1, stack.length - depth)), group)
    return StackPass(search, shrink, step, stage.noisy_share, stack.kind == "video")
