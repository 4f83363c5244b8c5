"""What the two passes do to one grey image, step by step."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Sums
from ..backends.missing_values import check_finite
from ..common import arrays, checks, wrappers
from ..common.settings import Settings
from ..inputs.backend_choice import open_backends
from ..methods import bounded
from ..methods.conversion import Converter
from ..methods.matching import make_guide, match_around
from ..methods.passes import Pass, noise_table, pad_to_grid, sum_estimates, unpadded
from ..methods.shrinkage import gains_for
from ..methods.staged import gather_pair
from ..methods.steps import Normalised, run_steps
from ..methods.transforms import make_transform
from ..planning.parts import plan_images
from ..planning.plan import Plan
from ..profiles import Profile


class Group(NamedTuple):
    """One reference block's group, in the image's units.

    Attributes
    ----------
    corners : numpy.ndarray
        ``(size, 2)``: the row and column of each block's top-left pixel. The reference is first.
    blocks, filtered : numpy.ndarray
        ``(size, block, block)``: the noisy blocks, and their estimates.
    spectrum, shrunk : numpy.ndarray
        ``(size, coefficients)``: the 3-D spectrum before and after shrinkage, less the image's offset.
    """

    corners: np.ndarray
    blocks: np.ndarray
    filtered: np.ndarray
    spectrum: np.ndarray
    shrunk: np.ndarray


class Passes(NamedTuple):
    """What each pass made, in arrays of the image's shape.

    Attributes
    ----------
    basic, final : numpy.ndarray
        The estimates.
    basic_weights, final_weights : numpy.ndarray
        The total weight of the block estimates at each pixel.
    regions : numpy.ndarray
        Each pixel's region, from 0. All are 0 unless the profile has regions.
    """

    basic: np.ndarray
    final: np.ndarray
    basic_weights: np.ndarray
    final_weights: np.ndarray
    regions: np.ndarray


def _prepare(image: Any, sigma: float, profile: str | Profile, backend: str) -> tuple[Backend, Plan, Normalised]:
    array = arrays.to_host(wrappers.unwrap(image))
    if array.ndim != 2 or not array.size:
        raise ValueError(f"image has shape {array.shape}; give one grey image")
    check_finite(array, remedy="replace them")
    stack, sigmas = array[None, None].astype(np.float64), np.full((1, 1), checks.number("sigma", sigma, above=True))
    settings = Settings(profile=profile, backend=backend, data_range=255 if array.dtype.itemsize == 1 else None)
    chosen = open_backends(settings)[0]
    (plan,) = plan_images(chosen, stack, sigmas, settings)
    converter = Converter(chosen, plan.conversion, chosen.xp.asarray(plan.conversion.numbers(stack.dtype)))
    return chosen, plan, converter.normalise(chosen.xp.asarray(stack), None, plan.measured)


def _in_own_units(backend: Backend, plan: Plan, planes: Any, offset: bool = True) -> np.ndarray:
    return backend.device.to_host(planes)[0, 0] * plan.conversion.scale + plan.conversion.offset[0] * offset


def find_group(
    image: Any,
    sigma: float,
    position: tuple[int, int],
    *,
    profile: str | Profile = "default",
    stage: str = "basic",
    backend: str = "auto",
) -> Group:
    """Match the block at one position, and filter its group.

    Parameters
    ----------
    image : array
        One noisy grey image.
    sigma, profile, backend
        As for `gpu_bm3d.denoise`. A profile's `regions` and `adaptive_limit` are not applied.
    position : (row, column)
        The reference block's top-left pixel.
    stage : {"basic", "final"}
        The pass to follow.

    Returns
    -------
    Group

    Examples
    --------
    >>> from skimage import data
    >>> from gpu_bm3d.experiments import add_noise, find_group
    >>> group = find_group(add_noise(data.brick()[:64, :64], 25), 25, (20, 30))
    >>> group.corners[0].tolist(), group.blocks.shape
    ([20, 30], (16, 8, 8))
    """
    chosen, plan, planes = _prepare(image, sigma, profile, backend)
    passes = [(i, each.stage) for i, each in enumerate(plan.steps) if isinstance(each, Pass)]
    place, step = passes[checks.choice("stage", stage, ("basic", "final")) == "final"]
    xp, block = chosen.xp, step.search.block
    y, x = (
        checks.integer(f"the position's {name}", place, 0, max(0, side - block))
        for name, place, side in zip(("row", "column"), position, planes.noisy.shape[2:], strict=True)
    )
    planes = run_steps(chosen, plan.steps[:place], planes)
    step = replace(step, lead=0)
    noisy, pilot = (pad_to_grid(chosen, each, step) for each in (planes.noisy, planes.estimate))
    guide = make_guide(chosen, plan.measured, noisy, pilot, step.resolution, step.noisy_share)
    matches = match_around(chosen, guide, step, range(y, y + 1), range(x, x + 1))
    corners = xp.ascontiguousarray(matches.corners[:, : int(matches.counts[0])])
    blocks, pilots = gather_pair(chosen, noisy, pilot, xp.zeros(1, np.int32), corners, block)
    transform = make_transform(chosen, step.shrink.transform, block, corners.shape[1])
    spectrum = transform.forward(blocks)
    guess = spectrum if pilots is None else transform.forward(pilots)
    shrunk = spectrum * gains_for(xp, step.shrink, guess, xp.asarray(noise_table(plan.measured, step)))
    pixels = [_in_own_units(chosen, plan, each) for each in (blocks, transform.inverse(shrunk))]
    spectra = [_in_own_units(chosen, plan, each, offset=False) for each in (spectrum, shrunk)]
    return Group(chosen.device.to_host(corners)[0].astype(int), *pixels, *spectra)


def run_passes(image: Any, sigma: float, *, profile: str | Profile = "default", backend: str = "auto") -> Passes:
    """Denoise one grey image, keeping what lies between.

    Parameters
    ----------
    image : array
        One noisy grey image. It is not tiled, so it must fit the backend's memory.
    sigma, profile, backend
        As for `gpu_bm3d.denoise`.

    Returns
    -------
    Passes
    """
    chosen, plan, planes = _prepare(image, sigma, profile, backend)
    xp = chosen.xp
    weights = []
    for step in plan.steps:
        if isinstance(step, Pass):
            basic, window = planes.estimate, step.stage.shrink.window  # the last pass starts from the basic estimate
            sums, cover = sum_estimates(chosen, planes, step.stage)
            weights.append(
                1
                / chosen.average(
                    Sums(xp.ones_like(sums.estimate), sums.weight), window, unpadded(planes, step.stage), cover
                )
            )
        planes = step.run(chosen, planes)
    labels = bounded.label(xp, basic, xp.asarray(plan.measured.centres))
    first, second, regions = (chosen.device.to_host(each)[0, 0] for each in (*weights, labels))
    basic, final = (_in_own_units(chosen, plan, each) for each in (basic, planes.estimate))
    return Passes(basic, final, first, second, regions.astype(int))
