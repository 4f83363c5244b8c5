"""What the two passes do to one grey image, step by step."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Sums
from ..backends.missing_values import check_finite
from ..common import arrays, checks, wrappers
from ..common.arrays import Array
from ..common.settings import Settings
from ..inputs.backend_choice import open_backends
from ..methods import bounded
from ..methods.conversion import Converter
from ..methods.matching import make_guide, match_around
from ..methods.passes import Pass, noise_table, pad_to_grid, sum_estimates, unpadded
from ..methods.shrinkage import gains_for
from ..methods.staged import gather_pair
from ..methods.stages import Stage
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
    chosen_backend, plan, normalised = _prepare(image, sigma, profile, backend)
    first_pass, second_pass = _passes_in(plan)
    is_final = checks.choice("stage", stage, ("basic", "final")) == "final"
    place, step = second_pass if is_final else first_pass
    row, column = _checked_position(position, normalised, step.stage)
    normalised = run_steps(chosen_backend, plan.steps[:place], normalised)
    # With no padding before the first row and column, positions are the image's own.
    return _filter_one_group(chosen_backend, plan, normalised, replace(step.stage, lead=0), row, column)


def run_passes(image: Any, sigma: float, *, profile: str | Profile = "default", backend: str = "auto") -> Passes:
    """Denoise one grey image, and return each pass's estimate and aggregation weights.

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
    chosen_backend, plan, normalised = _prepare(image, sigma, profile, backend)
    weights = []
    for step in plan.steps:
        if isinstance(step, Pass):
            basic = normalised.estimate  # in the end, that from which the last pass starts
            weights.append(_total_weights(chosen_backend, normalised, step.stage))
        normalised = step.run(chosen_backend, normalised)
    basic_weights, final_weights = weights
    xp = chosen_backend.xp
    regions = bounded.label(xp, basic, xp.asarray(plan.measured.centres))
    return Passes(
        basic=_in_image_units(chosen_backend, plan, basic),
        final=_in_image_units(chosen_backend, plan, normalised.estimate),
        basic_weights=_to_host(chosen_backend, basic_weights),
        final_weights=_to_host(chosen_backend, final_weights),
        regions=_to_host(chosen_backend, regions).astype(int),
    )


def _prepare(image: Any, sigma: float, profile: str | Profile, backend_name: str) -> tuple[Backend, Plan, Normalised]:
    """Check the arguments, and plan and normalise the image as `gpu_bm3d.denoise` would."""
    array = arrays.to_host(wrappers.unwrap(image))
    if array.ndim != 2 or not array.size:
        raise ValueError(f"image has shape {array.shape}; give one grey image")
    check_finite(array, remedy="replace them")
    sigmas = np.full((1, 1), checks.number("sigma", sigma, above=True))
    batch = array[None, None].astype(np.float64)
    peak = 255 if array.dtype.itemsize == 1 else None  # which `batch` no longer shows
    settings = Settings(profile=profile, backend=backend_name, data_range=peak)

    backend = open_backends(settings)[0]
    (plan,) = plan_images(backend, batch, sigmas, settings)
    converter = Converter(backend, plan.conversion, backend.xp.asarray(plan.conversion.numbers(batch.dtype)))
    return backend, plan, converter.normalise(backend.xp.asarray(batch), None, plan.measured)


def _passes_in(plan: Plan) -> list[tuple[int, Pass]]:
    """Return each pass of a plan, with its place among the steps."""
    return [(place, step) for place, step in enumerate(plan.steps) if isinstance(step, Pass)]


def _checked_position(position: tuple[int, int], normalised: Normalised, stage: Stage) -> tuple[int, int]:
    row, column = position
    height, width = normalised.noisy.shape[2:]
    row = checks.integer("the position's row", row, 0, max(0, height - stage.search.block))
    column = checks.integer("the position's column", column, 0, max(0, width - stage.search.block))
    return row, column


def _filter_one_group(
    backend: Backend, plan: Plan, normalised: Normalised, stage: Stage, row: int, column: int
) -> Group:
    """Do for the reference at one position what a pass does for all, short of aggregation."""
    xp = backend.xp
    noisy = pad_to_grid(backend, normalised.noisy, stage)
    pilot = pad_to_grid(backend, normalised.estimate, stage)

    # Grouping
    guide = make_guide(backend, plan.measured, noisy, pilot, stage.resolution, stage.noisy_share)
    matches = match_around(backend, guide, stage, range(row, row + 1), range(column, column + 1))
    size = int(matches.counts[0])
    corners = xp.ascontiguousarray(matches.corners[:, :size])
    image_of_group = xp.zeros(1, np.int32)
    blocks, pilot_blocks = gather_pair(backend, noisy, pilot, image_of_group, corners, stage.search.block)

    # Collaborative filtering
    transform = make_transform(backend, stage.shrink.transform, stage.search.block, size)
    spectrum = transform.forward(blocks)
    pilot_spectrum = spectrum if pilot_blocks is None else transform.forward(pilot_blocks)
    variance = xp.asarray(noise_table(plan.measured, stage))
    shrunk = spectrum * gains_for(xp, stage.shrink, pilot_spectrum, variance)

    return Group(
        corners=backend.device.to_host(corners)[0].astype(int),
        blocks=_in_image_units(backend, plan, blocks),
        filtered=_in_image_units(backend, plan, transform.inverse(shrunk)),
        spectrum=_rescaled(backend, plan, spectrum),
        shrunk=_rescaled(backend, plan, shrunk),
    )


def _total_weights(backend: Backend, normalised: Normalised, stage: Stage) -> Array:
    """Return the weight that a pass gives each pixel. A backend tells it only by dividing by it, so divide ones."""
    sums, segment_weights = sum_estimates(backend, normalised, stage)
    ones = Sums(estimate=backend.xp.ones_like(sums.estimate), weight=sums.weight)
    return 1 / backend.average(ones, stage.shrink.window, unpadded(normalised, stage), segment_weights)


def _to_host(backend: Backend, batch: Array) -> np.ndarray:
    """Return the one channel of the one image, or of the one group, in a batch."""
    return backend.device.to_host(batch)[0, 0]


def _rescaled(backend: Backend, plan: Plan, coefficients: Array) -> np.ndarray:
    return _to_host(backend, coefficients) * plan.conversion.scale + 0.0  # so that a threshold leaves 0, and not -0


def _in_image_units(backend: Backend, plan: Plan, batch: Array) -> np.ndarray:
    return _to_host(backend, batch) * plan.conversion.scale + plan.conversion.offset[0]
