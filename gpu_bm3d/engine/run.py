"""Denoise a stack of images: plan from samples, then run the tiles."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Array, Backend
from ..methods import bounded
from ..methods.matching import luminance
from . import sampling
from .arrays import to_host
from .pipeline import Units, estimate_planes
from .plan import Job, NoisePerImage, estimate_models, make_jobs
from .schedule import Stacks, run_tiles
from .settings import Settings
from .tiles import Tile

PLANNED_AT_ONCE = 1 << 22  # values of the samples


def needs_mosaic(noise: NoisePerImage, settings: Settings) -> bool:
    """Whether planning needs more than a glance."""
    estimates = not isinstance(noise, np.ndarray) and any(isinstance(kind, str) for kind in noise)
    return estimates or bool(settings.profile.regions)


def plan(
    backend: Backend,
    glance: Array,
    mosaics: Array,
    size: tuple[int, int],
    noise: NoisePerImage,
    settings: Settings,
    pilots: Array = None,
) -> list[Job]:
    """Return the jobs for images of `size`, from samples of them and of their pilots."""
    if not isinstance(noise, np.ndarray):
        noise = estimate_models(mosaics, sampling.is_whole(*size), noise, settings.opponent)
    jobs = make_jobs(to_host(glance), size[0] * size[1], noise, settings, pilots is not None)
    regions = settings.profile.regions
    return [_with_regions(backend, job, mosaics, pilots, regions) if job.wiener and regions else job for job in jobs]


def _with_regions(backend: Backend, job: Job, mosaics: Array, pilots: Array, regions: int) -> Job:
    """Cluster the basic estimate of each image's mosaic."""
    first_pass = replace(job, wiener=None)

    def work(images: Array, pilot: Array, out: Array) -> None:
        _, basic = estimate_planes(Units(backend, first_pass, images.dtype), images, pilot, (0, 0))
        out[...] = luminance(basic, job.first_leads)

    values = np.empty((len(job.images), 1, *mosaics.shape[2:]), np.float32)
    samples = [None if each is None else to_host(each[job.images]) for each in (mosaics, pilots)]
    with backend.active():
        backend.submit(work, samples, values)
        backend.finish()
    return replace(job, centres=np.array([bounded.cluster(image, regions) for image in values]))


def denoise_stack(
    backends: Sequence[Backend],
    stacks: Stacks,
    noise: NoisePerImage,
    settings: Settings,
    advance: Callable[[float], object] = lambda pixels: None,
) -> None:
    """Fill ``stacks.out``. All planning comes first, so that nothing waits for a device later."""
    images, size = stacks.images, stacks.images.shape[2:]
    detailed = needs_mosaic(noise, settings)
    sample = sampling.mosaic if detailed else sampling.glance
    count = max(1, PLANNED_AT_ONCE // sample(images[:1]).size)
    tiles = []
    for start in range(0, len(images), count):
        part = slice(start, start + count)
        pilots = None if stacks.pilot is None else sample(stacks.pilot[part])
        jobs = plan(
            backends[0], sampling.glance(images[part]), sample(images[part]), size, noise[part], settings, pilots
        )
        tiles += [Tile(replace(job, images=job.images + start), range(size[0]), range(size[1]), size) for job in jobs]
    run_tiles(backends, tiles, stacks, advance)
