"""What the two passes do to one grey image, step by step."""

from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..backends.base import Backend, Sums
from ..engine import arrays, sampling
from ..engine.choice import open_backends
from ..engine.pipeline import Units, noise_table
from ..engine.plan import Job
from ..engine.run import plan
from ..engine.settings import Settings, check_finite
from ..methods import bounded
from ..methods.matching import make_guide, match_around
from ..methods.passes import Scene, pad_to_grid, run_pass, sum_estimates
from ..methods.shrinkage import gains_for
from ..methods.staged import gather_pair
from ..methods.transforms import make_transform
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


def _prepare(image: Any, sigma: float, profile: str | Profile, backend: str) -> tuple[Backend, Job, Scene]:
    array = arrays.to_host(arrays.unwrap(image))
    if array.ndim != 2 or not array.size:
        raise ValueError(f"image has shape {array.shape}; give one grey image")
    check_finite(array, remedy="replace them")
    stack, sigmas = array[None, None].astype(np.float64), np.full((1, 1), checks.number("sigma", sigma, above=True))
    settings = Settings(profile=profile, backend=backend, data_range=255 if array.dtype.itemsize == 1 else None)
    chosen = open_backends(settings)[0]
    (job,) = plan(chosen, sampling.glance(stack), sampling.mosaic(stack), stack.shape[2:], sigmas, settings)
    noisy = Units(chosen, job, stack.dtype).normalise(chosen.xp.asarray(stack))
    return chosen, job, Scene(noisy, centres=chosen.xp.asarray(job.centres))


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
    chosen, job, scene = _prepare(image, sigma, profile, backend)
    (hard, wiener), pilot = job.stages, None
    step = wiener if checks.choice("stage", stage, ("basic", "final")) == "final" else hard
    xp, block = chosen.xp, step.search.block
    y, x = (
        checks.whole(f"the position's {name}", place, 0, max(0, side - block))
        for name, place, side in zip(("row", "column"), position, scene.noisy.shape[2:], strict=True)
    )
    if step is wiener:
        pilot = pad_to_grid(chosen, run_pass(chosen, scene, hard, noise_table(chosen, job, hard)), step.search)
    noisy = pad_to_grid(chosen, scene.noisy, step.search)
    matches = match_around(chosen, make_guide(chosen, noisy, pilot, step), step, range(y, y + 1), range(x, x + 1))
    corners = xp.ascontiguousarray(matches.corners[:, : int(matches.counts[0])])
    blocks, pilots = gather_pair(chosen, noisy, pilot, xp.zeros(1, np.int32), corners, block)
    transform = make_transform(chosen, step.shrink.transform, block, corners.shape[1])
    spectrum = transform.forward(blocks)
    guess = spectrum if pilots is None else transform.forward(pilots)
    shrunk = spectrum * gains_for(xp, step.shrink, guess, noise_table(chosen, job, step))
    pixels = [chosen.to_host(each)[0, 0] * job.scale + job.offset[0] for each in (blocks, transform.inverse(shrunk))]
    spectra = [chosen.to_host(each)[0, 0] * job.scale for each in (spectrum, shrunk)]
    return Group(chosen.to_host(corners)[0].astype(int), *pixels, *spectra)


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
    chosen, job, scene = _prepare(image, sigma, profile, backend)
    xp, inside = chosen.xp, np.s_[:, :, : scene.noisy.shape[2], : scene.noisy.shape[3]]
    estimates: list[Any] = [None]
    weights = []
    for stage in job.stages:
        sums, cover = sum_estimates(chosen, scene, stage, noise_table(chosen, job, stage), estimates[-1])
        weights.append(1 / chosen.average(Sums(xp.ones_like(sums.estimate), sums.weight), stage.shrink.window, cover))
        estimates.append(chosen.average(sums, stage.shrink.window, cover)[inside])
    labels = bounded.label(xp, estimates[1], scene.centres)
    basic, final, *rest, regions = (chosen.to_host(each[inside])[0, 0] for each in (*estimates[1:], *weights, labels))
    return Passes(basic * job.scale + job.offset, final * job.scale + job.offset, rest[0], rest[1], regions.astype(int))
