"""BM3D on one tile: into units of sigma, the two passes, and back."""

from collections.abc import Callable

import numpy as np

from ..backends.base import Array, Backend, Section
from ..colour import OPPONENT, mix_channels
from ..methods.matching import whitening_kernels
from ..methods.missing import fill_missing
from ..methods.passes import Scene, run_pass
from ..methods.stages import Stage
from ..methods.transforms import coefficient_variance
from .arrays import cast
from .plan import Job

LIMIT = 1e6  # sigmas from the offset; float32 cannot see noise further out, and squares must stay finite


class Units:
    """Converts between a job's images and float32 planes that hold noise of sigma 1."""

    def __init__(self, backend: Backend, job: Job, *dtypes: np.dtype) -> None:
        self.backend, self.xp, self.job = backend, backend.xp, job
        tame = job.scale.min() > 1e-20 and max(job.scale.max(), np.abs(job.offset).max()) < 1e20
        self.dtype = np.result_type(np.float32 if tame and not job.stabiliser else np.float64, *dtypes)
        self.offset, self.scale, self.share = (
            self.xp.asarray(table.astype(self.dtype)[..., None, None])
            for table in (job.offset, job.scale[:, None], job.scale[:, None] * job.noisy)
        )

    def _stabilised(self, images: Array) -> Array:
        values = images.astype(self.dtype, order="C")
        return self.job.stabiliser.forward(self.xp, values) if self.job.stabiliser else values

    def normalise(self, images: Array) -> Array:
        """Return planes for these images. Missing pixels become NaN."""
        xp = self.xp

        def compute(section: Section) -> Array:
            with np.errstate(over="ignore"):
                values = (self._stabilised(images[section]) - self.offset[section[0]]) / self.scale[section[0]]
            planes = xp.clip(values, -LIMIT, LIMIT).astype(np.float32, copy=False)
            if self.job.omit:
                planes = xp.where(xp.isfinite(images[section]), planes, np.float32("nan"))
            return planes

        return self.backend.build(images.shape, compute)

    def rotate(self, planes: Array) -> Array:
        """Move planes to the channels that are filtered, in place."""
        if self.job.opponent:
            self.backend.fill(planes, lambda section: mix_channels(self.xp, planes[section], OPPONENT))
        return planes

    def unrotate(self, planes: Array) -> Array:
        """Return planes in the images' own channels."""
        return mix_channels(self.xp, planes, OPPONENT.T) if self.job.opponent else planes

    def restore(self, images: Array, noisy: Array, estimate: Array, out: Array) -> None:
        """Write `images` less the noise that was found in them.

        Only that small difference has been through float32, so the images keep their own precision.
        """
        xp, stabiliser = self.xp, self.job.stabiliser

        def compute(section: Section) -> Array:
            values = self._stabilised(images[section])
            values += self.unrotate(estimate[section] - noisy[section]) * self.share[section[0]]
            if stabiliser:
                values = stabiliser.inverse(xp, values)
                values = xp.where(xp.isfinite(images[section]), values, images[section]) if self.job.omit else values
            return cast(xp, values, out.dtype)

        self.backend.fill(out, compute)


def noise_table(backend: Backend, job: Job, stage: Stage) -> Array:
    """Return the noise's variance in each 2-D coefficient of a pass."""
    return backend.xp.asarray(coefficient_variance(stage.shrink.transform, stage.search.block, job.covariance))


def estimate_planes(
    units: Units, images: Array, pilot: Array, origin: tuple[int, int], passed: Callable[[], object] = lambda: None
) -> tuple[Array, Array]:
    """Return the noisy planes and their estimate. `passed` is called after each pass."""
    backend, xp, job = units.backend, units.xp, units.job
    noisy = units.normalise(images)
    missing = xp.isnan(noisy) if job.omit else None
    noisy = units.rotate(fill_missing(xp, noisy) if job.omit else noisy)
    estimate = None
    if pilot is not None:
        estimate = units.normalise(pilot)
        estimate = units.rotate(fill_missing(xp, estimate) if job.omit else estimate)

    centres = xp.asarray(job.centres) if job.centres.size else None
    matched = job.covariance[:, 0] if job.first_leads else job.covariance.mean(axis=1)
    whitening = xp.asarray(whitening_kernels(matched)) if matched.shape[1] > 1 else None
    for stage in job.stages:
        if job.omit and estimate is not None:  # the basic estimate is a better guess than the first
            noisy = units.rotate(xp.where(missing, units.unrotate(estimate), units.unrotate(noisy)))
        scene = Scene(noisy, job.first_leads, origin, centres, whitening)
        estimate = run_pass(backend, scene, stage, noise_table(backend, job, stage), estimate)
        passed()
    return noisy, estimate


def denoise_tile(
    backend: Backend,
    job: Job,
    origin: tuple[int, int],
    core: tuple[slice, slice],
    passed: Callable[[], object],
    images: Array,
    pilot: Array,
    out: Array,
) -> None:
    """Denoise a tile that starts at `origin`, and write its `core` to `out`."""
    inner = (..., *core)
    if not job.stages:
        backend.fill(out, lambda section: cast(backend.xp, images[inner][section], out.dtype))
        passed()
        return
    units = Units(backend, job, images.dtype, out.dtype)
    noisy, estimate = estimate_planes(units, images, pilot, origin, passed)
    units.restore(images[inner], noisy[inner], estimate[inner], out)
