"""An array that is in memory, on the host or on a GPU."""

import math

import numpy as np

from ..backends.base import Backend
from ..backends.missing_values import check_finite
from ..common.arrays import Array, beside, device_of, namespace
from ..common.layout import Layout
from ..common.progress import progress_bar
from ..common.settings import Settings
from ..noise.given import NoisePerImage
from ..noise.models import Noise
from ..running.slabs import slabs
from .backend_choice import gives_up_gpu, open_backends
from .companions import check_companions
from .jobs import Job, Views
from .self_check import SelfCheckError

MOST_CHECKED_ON_HOST = 1 << 21  # values. For so few, asking a GPU and waiting for its answer gains nothing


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
    """Denoise a NumPy or CuPy array into `out`, or into a new array beside it.

    `found` is given each image's noise model.
    """
    xp, device = namespace(image), device_of(image)
    with beside(image):
        check_companions(image, settings, dtype, pilot, out)
        backends = open_backends(settings, device)
        is_unchecked = settings.nan_policy == "raise" and _is_checked_in_passing(image, backends[0])
        if settings.nan_policy == "raise" and not is_unchecked:
            check_finite(image)
        if out is None:
            out = xp.empty(image.shape, image.dtype if dtype is None else dtype)
        if not image.size:
            return out

        target = out
        if device is not None and backends[0].xp is np:
            image, pilot = image.get(), None if pilot is None else pilot.get()
            target = np.empty(out.shape, out.dtype)
        views = Views(*(None if each is None else layout.in_order(each) for each in (image, pilot, target)))
        try:
            with progress_bar(progress, _pixels_filtered(layout)) as advance:
                job = Job(backends=backends, settings=settings, advance=advance, is_unchecked=is_unchecked)
                models = job.stacks(views, noise, layout.kind) if layout.kind else job.batch(views, noise)
        except (SelfCheckError, MemoryError) as error:
            if not gives_up_gpu(backends, settings, device, error):
                raise
            return denoise_array(image, layout, noise, settings, pilot=pilot, out=out, progress=progress, found=found)
        except ValueError:
            if is_unchecked:  # missing values may be the cause
                check_finite(image)
            raise
        if any(backend.device.found_missing() for backend in backends):
            check_finite(image)
        if found is not None:
            found[:] = models
        if target is not out:
            out[...] = xp.asarray(target)
        return out


def _is_checked_in_passing(image: Array, backend: Backend) -> bool:
    """Whether a GPU is to look for missing values as the tiles pass through it."""
    return backend.xp is not namespace(image) is np and image.dtype.kind == "f" and image.size > MOST_CHECKED_ON_HOST


def _pixels_filtered(layout: Layout) -> int:
    planes = sum(each.stop - each.start for each in slabs(layout.stack.length)) if layout.stack else 1
    return math.prod(layout.batch) * planes * math.prod(layout.ordered[-2:])
