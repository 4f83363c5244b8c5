"""Denoise an array that is in memory, on the host or on a GPU."""

import math
from collections.abc import Sequence

import numpy as np

from ..backends.base import Backend
from ..backends.missing_values import check_finite
from ..common.arrays import Array, beside, device_of, namespace, on_device
from ..common.layout import Layout
from ..common.progress import progress_bar
from ..common.settings import Settings
from ..noise.given import NoisePerImage
from ..noise.models import Noise
from ..running.slabs import slabs
from .backend_choice import gives_up_gpu, open_backends
from .companions import check_companions
from .jobs import Job
from .self_check import SelfCheckError
from .views import Views

MOST_CHECKED_ON_HOST = 1 << 21  # values. For so few, asking a GPU about NaN and waiting for its answer gains nothing


def denoise_array(
    image: Array,
    layout: Layout,
    noise: NoisePerImage,
    settings: Settings,
    *,
    dtype: np.dtype | None = None,
    pilot: Array = None,
    out: Array = None,
    progress: bool = False,
    found: list[Noise | None] | None = None,
) -> Array:
    """Denoise a NumPy or CuPy array into `out`, or into a new array on its device.

    If `found` is a list, it is filled with the noise model of each image.
    """
    device = device_of(image)
    with beside(image):
        check_companions(image, settings, dtype, pilot, out)
        backends = open_backends(settings, device)
        must_be_finite = settings.nan_policy == "raise"
        gpu_checks = must_be_finite and _is_checked_in_passing(image, backends[0])
        if must_be_finite and not gpu_checks:
            check_finite(image)
        if out is None:
            out = namespace(image).empty(image.shape, image.dtype if dtype is None else dtype)
        if not image.size:
            return out

        try:
            with progress_bar(progress, _pixels_filtered(layout)) as advance:
                job = Job(backends=backends, settings=settings, advance=advance, is_unchecked=gpu_checks)
                models = _run(job, Views(image=image, pilot=pilot, out=out), layout, noise)
        except (SelfCheckError, MemoryError) as error:
            if not gives_up_gpu(backends, settings, device, error):
                raise
            return denoise_array(image, layout, noise, settings, pilot=pilot, out=out, progress=progress, found=found)
        except ValueError:
            if gpu_checks:  # missing values may be the cause, and make the better message
                check_finite(image)
            raise
        if gpu_checks and _any_found_missing(backends):
            check_finite(image)  # which says where
        if found is not None:
            found[:] = models
        return out


def _run(job: Job, arrays: Views, layout: Layout, noise: NoisePerImage) -> list[Noise | None]:
    """Denoise the caller's `arrays`, by way of the host if they are on a GPU that the backend does not use."""
    if on_device(arrays.image) and job.backends[0].xp is np:
        on_host = Views(
            image=arrays.image.get(),
            pilot=None if arrays.pilot is None else arrays.pilot.get(),
            out=np.empty(arrays.out.shape, arrays.out.dtype),
        )
        models = _run(job, on_host, layout, noise)
        arrays.out[...] = namespace(arrays.out).asarray(on_host.out)
        return models
    views = arrays.map(layout.in_order)
    if layout.kind:
        return job.denoise_stacks(views, noise, layout.kind)
    return job.denoise_batch(views, noise)


def _is_checked_in_passing(image: Array, backend: Backend) -> bool:
    """Return whether a GPU is to look for missing values in an array of the host, as its tiles pass through."""
    is_uploaded = backend.xp is not np and not on_device(image)
    return is_uploaded and image.dtype.kind == "f" and image.size > MOST_CHECKED_ON_HOST


def _any_found_missing(backends: Sequence[Backend]) -> bool:
    return any(backend.device.found_missing() for backend in backends)


def _pixels_filtered(layout: Layout) -> int:
    """Return the total of the progress bar. Planes that two slabs share count twice."""
    planes = 1
    if layout.stack:
        planes = sum(slab.stop - slab.start for slab in slabs(layout.stack.length))
    height, width = layout.ordered[-2:]
    return math.prod(layout.batch) * planes * height * width
