"""Find the regions of the profile `bounded`, once for each image, so that all its tiles have the same."""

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
from ..methods.steps import Step, run_steps
from ..methods.stripes import Destripe
from .plan import Plan

# These need each pixel's place in the whole image, which crops do not keep. They move no region's mean.
_SKIPPED_IN_CROPS = Destripe | GivenLevels | FillMask


def with_regions(backend: Backend, plan: Plan, crops: Array, pilots: Array) -> Plan:
    """Return the plan with the luminance of each image's regions, if one of its passes is bounded by regions.

    The regions are clusters of the estimate which that pass would be given, in the images' `crops`.
    """
    for position, step in enumerate(plan.steps):
        if isinstance(step, Pass) and step.stage.regions:
            earlier = [each for each in plan.steps[:position] if not isinstance(each, _SKIPPED_IN_CROPS)]
            estimates = _estimate_luminance(backend, plan, earlier, crops, pilots)
            centres = np.array([bounded.cluster(estimate, step.stage.regions) for estimate in estimates])
            return replace(plan, measured=replace(plan.measured, centres=centres))
    return plan


def _estimate_luminance(backend: Backend, plan: Plan, steps: list[Step], crops: Array, pilots: Array) -> np.ndarray:
    """Run some steps on the crops of the plan's images, and return the estimates' luminance on the host."""

    def work(images: Array, pilot: Array, numbers: Array, out: Array) -> None:
        normalised = Converter(backend, plan.conversion, numbers).normalise(images, pilot, plan.measured)
        estimate = run_steps(backend, steps, normalised).estimate
        out[...] = luminance(estimate, plan.measured.first_is_luminance)

    sources = [
        to_host(crops[plan.images]),
        None if pilots is None else to_host(pilots[plan.images]),
        plan.conversion.numbers(crops.dtype),
    ]
    result = np.empty((len(plan.images), 1, *crops.shape[2:]), np.float32)
    backend.device.compute(work, sources, result)
    return result
