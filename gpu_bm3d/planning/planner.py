"""Decide, from samples of each image, what is to be done to it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import to_host
from ..backends.base import Backend
from ..backends.device import Array
from ..methods.conversion import Conversion
from ..methods.missing import Refill
from ..methods.passes import Pass
from ..methods.refinement import Refinement
from ..methods.scales import CoarserScale
from ..methods.stages import automatic_scales, for_coarser_scales, resolve
from ..methods.steps import Measurements, Step
from ..noise.estimate import ESTIMATORS
from ..profiles import Profile
from ..settings import NoisePerImage, Settings
from . import noise_rows, samples
from .noise_level import noise_levels, warn_of_scale
from .plan import Plan
from .regions import with_regions

LARGE = 1 << 17  # pixels; between 256x256 and 512x512
PLANNED_AT_ONCE = 1 << 22  # values of the samples


class Samples(NamedTuple):
    """All that the planner sees of some images."""

    size: tuple[int, int]  # of the whole images
    thumbnails: Array
    crops: Array  # None unless `needs_crops`
    pilots: Array = None  # sampled like the crops, or else like the thumbnails


def needs_crops(noise: NoisePerImage, settings: Settings) -> bool:
    """Whether planning needs more than thumbnails."""
    estimates = not isinstance(noise, np.ndarray) and any(isinstance(kind, str) for kind in noise)
    return estimates or bool(settings.profile.regions)


def plan_stack(
    backend: Backend, stack: Array, noise: NoisePerImage, settings: Settings, pilot: Array = None
) -> list[Plan]:
    """Plan a whole stack, a bounded number of images at a time."""
    detailed = needs_crops(noise, settings)
    sample = samples.crops if detailed else samples.thumbnail
    count = max(1, PLANNED_AT_ONCE // sample(stack[:1]).size)
    plans = []
    for start in range(0, len(stack), count):
        part = slice(start, start + count)
        crops, pilots = sample(stack[part]) if detailed else None, None if pilot is None else sample(pilot[part])
        seen = Samples(stack.shape[2:], samples.thumbnail(stack[part]), crops, pilots)
        plans += [
            replace(plan, images=plan.images + start) for plan in make_plans(backend, seen, noise[part], settings)
        ]
    return plans


def make_plans(backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings) -> list[Plan]:
    """Return plans that cover the sampled images."""
    values, dtype = samples.finite_values(to_host(seen.thumbnails)), seen.thumbnails.dtype
    opponent = settings.opponent and values.shape[1] == 3
    if isinstance(noise, np.ndarray):
        warn_of_scale(values, dtype, noise, settings)
        rows = noise_rows.from_sigmas(noise, opponent)
    else:
        rows = noise_rows.from_models(_estimate(seen, noise, settings), values, opponent)
    for i, stabiliser in enumerate(rows.stabilisers):
        if stabiliser:
            values[i] = stabiliser.forward(np, values[i])

    conversion, measured = _in_units_of_sigma(rows, values, opponent, settings)
    levels = noise_levels(values, dtype, conversion.scale, np.array(list(map(bool, rows.stabilisers))), settings)
    large, has_pilot = seen.size[0] * seen.size[1] > LARGE, seen.pilots is not None
    steps = {level: list_steps(settings, level, large, has_pilot, conversion.colours) for level in set(levels)}
    everything = Plan(np.arange(len(values)), conversion, (), measured)
    plans = list(_group(everything, [steps[level] for level in levels], rows))
    return [with_regions(backend, plan, seen.crops, seen.pilots) for plan in plans]


def list_steps(settings: Settings, level: int, large: bool, has_pilot: bool, colours: str | None) -> tuple[Step, ...]:
    """Return the steps for noise of `level` on a 0..255 scale, in an image that is `large` or not."""
    if not level:
        return ()
    profile = settings.profile
    hard, wiener = resolve(profile, level, large, bool(colours))
    steps: list[Step] = [] if has_pilot else [Pass(hard)]
    if settings.stage == "final":
        steps += [Refill(colours)] * (settings.nan_policy == "omit")
        steps += [Pass(wiener), *_coarser_scales(profile, level, profile.scales or automatic_scales(level))]
        steps += [Refinement(profile.refinements)] * bool(profile.refinements)
    return tuple(steps)


def _coarser_scales(profile: Profile, level: int, scales: int) -> list[Step]:
    if scales == 1:
        return []
    passes = resolve(for_coarser_scales(profile), level, False)
    return [CoarserScale((*map(Pass, passes), *_coarser_scales(profile, level, scales - 1)))]


def _estimate(seen: Samples, noise: Any, settings: Settings) -> Any:
    whole = samples.is_small(*seen.size)
    return [
        ESTIMATORS[kind](samples.pieces(to_host(seen.crops[i]), whole), settings.opponent)
        if isinstance(kind, str)
        else kind
        for i, kind in enumerate(noise)
    ]


def _in_units_of_sigma(
    rows: noise_rows.NoiseRows, values: np.ndarray, opponent: bool, settings: Settings
) -> tuple[Conversion, Measurements]:
    first_is_luminance, middle = opponent or settings.first_is_luminance, rows.covariance.shape[2] // 2
    variance = rows.covariance[:, :, middle, middle]
    # Matching counts in the noise of what it compares, which in a camera's files is mostly luminance's.
    typical = np.maximum(variance.mean(axis=1), variance[:, 0] * first_is_luminance)
    scale = rows.unit * np.sqrt(typical) * settings.strength
    offset = np.sort(values, axis=2)[:, :, values.shape[2] // 2]
    conversion = Conversion(
        offset, scale, rows.noisy, None, "opponent" if opponent else None, settings.nan_policy == "omit"
    )
    covariance = rows.covariance / np.where(typical, typical, 1)[:, None, None, None]
    return conversion, Measurements(covariance, np.empty((len(values), 0), np.float32), first_is_luminance)


def _group(everything: Plan, steps: list[tuple[Step, ...]], rows: noise_rows.NoiseRows) -> Iterator[Plan]:
    covariance = everything.measured.covariance
    middle = slice(covariance.shape[2] // 2, covariance.shape[2] // 2 + 1)
    correlated = (np.count_nonzero(covariance, axis=(2, 3)) > 1).any(axis=1).tolist()
    groups = defaultdict(list)
    for i, kind in enumerate(zip(steps, rows.stabilisers, correlated, strict=True)):
        groups[kind].append(i)
    for (own_steps, stabiliser, is_correlated), members in groups.items():
        measured = replace(
            everything.measured, covariance=covariance if is_correlated else covariance[:, :, middle, middle]
        )
        conversion = replace(everything.conversion, stabiliser=stabiliser)
        yield Plan(everything.images, conversion, own_steps, measured).part(members)
