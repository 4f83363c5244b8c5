"""Plan and run one call, a *part* at a time: some images of a batch, or a slab of a stack."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..backends.base import Backend
from ..common.ahead import ahead
from ..common.arrays import Array, namespace, on_device
from ..common.progress import Advance
from ..common.settings import Settings
from ..noise.given import NoisePerImage, noise_of_slab
from ..noise.models import Noise
from ..noise.sampling.samples import Samples
from ..noise.sigma_maps import SigmaMap
from ..planning.parts import plan_part, planning_parts
from ..planning.plan import Plan
from ..planning.stack_planner import plan_slab
from ..running.scheduler import run_plans
from ..running.slabs import OVERLAP, fade, slabs
from ..running.submission import Buffers
from .companions import warn_of_rounding
from .views import Views, merges_without_copy

Part = TypeVar("Part")
_Planner: TypeAlias = Callable[[Backend, Part], list[Plan]]


class _Slab(NamedTuple):
    """Some consecutive planes of one stack."""

    views: Views
    noise: NoisePerImage
    overlap: int  # how many of its first planes the slab before had too


@dataclass(frozen=True)
class Job:
    """One call's backends and settings. Its methods return the noise model of each image, or None for a sigma."""

    backends: Sequence[Backend]
    settings: Settings
    advance: Advance
    is_unchecked: bool  # whether the device is to look for missing values

    def denoise_batch(self, views: Views, noise: NoisePerImage) -> list[Noise | None]:
        """Denoise independent images, of ``(..., channels, height, width)``."""
        if views.would_copy_much():
            return self._denoise_along_first_axis(views, noise)
        batch = views.as_batch()

        def plan(backend: Backend, part: slice) -> list[Plan]:
            return plan_part(backend, batch.image, noise, self.settings, batch.pilot, part)

        parts = planning_parts(self.backends[0], batch.image, noise, self.settings)
        with closing(self._plan_each(plan, parts, batch.image)) as plans_by_part:
            models = self._run(plans_by_part, batch, noise)
        if not merges_without_copy(views.out):
            views.out[...] = batch.out.reshape(views.out.shape)
        return models

    def denoise_stacks(self, views: Views, noise: NoisePerImage, kind: str) -> list[Noise | None]:
        """Denoise videos or volumes, of ``(..., planes, channels, height, width)``."""

        def plan(backend: Backend, slab: _Slab) -> list[Plan]:
            samples = Samples.of_slab(slab.views.image, slab.noise, slab.views.pilot)
            return plan_slab(backend, samples, slab.noise, self.settings, kind)

        parts = list(_slabs_of(views, noise))
        models: list[Noise | None] = []
        with closing(self._plan_each(plan, parts, views.image)) as plans_by_slab:
            for slab, plans in zip(parts, plans_by_slab, strict=True):
                overlap = slab.views.out[: slab.overlap]
                from_earlier_slab = overlap.copy()
                slab_models = self._run(iter([plans]), slab.views, slab.noise)
                fade(from_earlier_slab, overlap)
                models += slab_models[slab.overlap :]
        return models

    def _denoise_along_first_axis(self, views: Views, noise: NoisePerImage) -> list[Noise | None]:
        count = math.prod(views.image.shape[1:-3])  # of images at each index
        models = []
        for i in range(len(views.image)):
            models += self.denoise_batch(views.at(i), noise[i * count : (i + 1) * count])
        return models

    def _plan_each(
        self, plan: _Planner[Part], parts: Sequence[Part], image: Array
    ) -> Generator[list[Plan], None, None]:
        """Yield the plans of each part. Where it pays, a thread plans the next part while this one runs."""
        is_single_threaded = self.settings.threads == 1 and len(self.backends) == 1  # several GPUs have a thread each
        must_keep_stream = on_device(image)  # only the caller's stream is known to have finished writing it
        if len(parts) == 1 or is_single_threaded or must_keep_stream:
            return (_plan_with_retry(plan, self.backends[0], part) for part in parts)
        planner = self.backends[0].twin()

        def plan_aside(part: Part) -> list[Plan]:
            with planner.device.aside():
                return _plan_with_retry(plan, planner, part)

        return ahead(map(plan_aside, parts), lead=1)

    def _run(self, plans_by_part: Iterator[list[Plan]], batch: Views, noise: NoisePerImage) -> list[Noise | None]:
        buffers = Buffers(
            images=batch.image,
            pilot=batch.pilot,
            out=batch.out,
            size=batch.image.shape[2:],
            sigma_map=_sigma_map_like(batch.image, noise),
            is_unchecked=self.is_unchecked,
        )
        models = np.empty(len(batch.image), object)

        def note_models(plans: list[Plan]) -> list[Plan]:
            warn_of_rounding(plans, batch.out.dtype)
            for plan in plans:
                models[plan.images] = plan.models
            return plans

        noted = map(note_models, plans_by_part)
        run_plans(self.backends, next(noted), buffers, self.advance, later=noted)
        return list(models)


def _slabs_of(views: Views, noise: NoisePerImage) -> Iterator[_Slab]:
    """Yield the slabs of every stack, in order."""
    *batch_shape, length = views.image.shape[:-3]
    for number, index in enumerate(np.ndindex(*batch_shape)):
        for planes in slabs(length):
            yield _Slab(
                views=views.at(index).at(planes),
                noise=noise_of_slab(noise, number, planes, length),
                overlap=OVERLAP if planes.start else 0,
            )


def _plan_with_retry(plan: _Planner[Part], backend: Backend, part: Part) -> list[Plan]:
    """Plan a part. If memory runs out, free what earlier calls have cached, and try once more."""
    try:
        return plan(backend, part)
    except MemoryError:
        pass  # inside `except`, the traceback still holds the buffers that are to be freed
    with backend.device.active():
        backend.device.release()
    try:
        return plan(backend, part)
    except MemoryError as error:
        if backend.xp is np:
            raise
        raise MemoryError("the GPU has no memory to measure the noise; free some, or choose another backend") from error


def _sigma_map_like(images: Array, noise: NoisePerImage) -> Array:
    """Return the map of sigma in the shape of the images and on their device, or None if the noise is no map."""
    if not isinstance(noise, SigmaMap):
        return None
    xp = namespace(images)
    values = noise.values if xp is np else xp.asarray(noise.values, np.float64)
    return xp.broadcast_to(values, images.shape)
