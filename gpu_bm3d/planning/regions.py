"""The regions of `bounded`, found once for each image."""

from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array, to_host
from ..methods import bounded
from ..methods.conversion import Converter
from ..methods.level_steps import GivenLevels
from ..methods.masks import FillMask
from ..methods.matching import luminance
from ..methods.passes import Pass
from ..methods.steps import run_steps
from ..methods.stripes import Destripe
from .plan import Plan


def with_regions(backend: Backend, plan: Plan, crops: Array, pilots: Array) -> Plan:
    """If a pass is bounded by regions, cluster the estimate that it would be given for each image's crops."""
    passes = [
        (i, step.stage.regions) for i, step in enumerate(plan.steps) if isinstance(step, Pass) and step.stage.regions
    ]
    if not passes:
        return plan
    place, regions = passes[0]
    # What is known of each place in the whole image does not fit its crops, and moves no region's mean.
    before = [step for step in plan.steps[:place] if not isinstance(step, Destripe | GivenLevels | FillMask)]

    def work(images: Array, pilot: Array, numbers: Array, out: Array) -> None:
        planes = Converter(backend, plan.conversion, numbers).normalise(images, pilot, plan.measured)
        out[...] = luminance(run_steps(backend, before, planes).estimate, plan.measured.first_is_luminance)

    values = np.empty((len(plan.images), 1, *crops.shape[2:]), np.float32)
    samples = [None if each is None else to_host(each[plan.images]) for each in (crops, pilots)]
    backend.device.compute(work, [*samples, plan.conversion.numbers(crops.dtype)], values)
    centres = np.array([bounded.cluster(image, regions) for image in values])
    return replace(plan, measured=replace(plan.measured, centres=centres))
