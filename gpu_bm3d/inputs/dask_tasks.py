"""What Dask's workers run, once the graph of dask_arrays.py is computed."""

from dataclasses import dataclass

import numpy as np

from ..backends.missing_values import count_missing
from ..common.arrays import Array, beside, device_of, namespace, on_device, to_host
from ..common.settings import Settings
from ..noise.given import NoisePerImage, check_sigmas
from ..noise.sampling.samples import Samples
from ..noise.sigma_maps import SigmaMap
from ..planning.planner import make_plans
from ..planning.stack_planner import plan_slab
from ..running.scheduler import run_plans
from ..running.slabs import fade
from ..running.submission import Buffers
from ..running.tiles import Region
from .backend_choice import open_backends
from .companions import warn_of_rounding


@dataclass(frozen=True)
class Chunking:
    """Where the chunks of a batch lie. Along each axis, chunk i runs from edge i to edge i + 1."""

    image_edges: list[int]
    row_edges: list[int]
    column_edges: list[int]
    halo: int  # pixels that a chunk has borrowed from each neighbour

    @property
    def size(self) -> tuple[int, int]:
        """The height and width of the whole images."""
        return self.row_edges[-1], self.column_edges[-1]

    def core(self, block_id: tuple[int, ...]) -> Region:
        """Return what the chunk with this index is to write."""
        image, _, row, column = block_id
        return Region(
            images=range(self.image_edges[image], self.image_edges[image + 1]),
            rows=range(self.row_edges[row], self.row_edges[row + 1]),
            columns=range(self.column_edges[column], self.column_edges[column + 1]),
        )


def wrap(value: object) -> np.ndarray:
    """Return an array whose one element is `value`. Dask can then broadcast it to all the chunks of its images."""
    wrapped = np.empty((1, 1, 1, 1), object)
    wrapped[0, 0, 0, 0] = value
    return wrapped


def wrap_sampled_map(sample: Array, channels: int) -> np.ndarray:
    """Wrap the map of sigma of some images, given a sample of its values."""
    return wrap(SigmaMap(values=sample, images=len(sample), channels=channels, is_sample=True))


@dataclass(frozen=True)
class ChunkPlanner:
    """Plans some whole images, or a slab of a stack of some `kind`."""

    blank_samples: Samples  # without their arrays, which Dask passes one by one
    fields: list[str]  # of those arrays
    settings: Settings
    kind: str | None

    def plan(self, wrapped_noise: np.ndarray, *arrays: Array) -> np.ndarray:
        """Return the list of plans, wrapped."""
        samples = self.blank_samples._replace(**dict(zip(self.fields, arrays, strict=True)))
        noise: NoisePerImage = wrapped_noise.item()
        with beside(samples.thumbnails):
            backend = open_backends(self.settings, device_of(samples.thumbnails))[0]
            if self.kind:
                return wrap(plan_slab(backend, samples, noise, self.settings, self.kind))
            return wrap(make_plans(backend, samples, noise, self.settings))


def denoise_chunk(
    chunk: Array,
    wrapped_plans: np.ndarray,
    sigma_map: Array,
    chunking: Chunking,
    settings: Settings,
    result_dtype: np.dtype,
    block_id: tuple[int, ...],
) -> Array:
    """Denoise a chunk that has its halo, and return its core. Dask supplies `block_id`, the chunk's index."""
    core = chunking.core(block_id)
    top = max(0, core.rows.start - chunking.halo)
    left = max(0, core.columns.start - chunking.halo)
    given_xp = namespace(chunk)
    with beside(chunk):
        if settings.nan_policy == "raise":
            _check_chunk_is_finite(chunk, core.images.start, top, left)
        backends = open_backends(settings, device_of(chunk))
        if on_device(chunk) and backends[0].xp is np:
            chunk = chunk.get()
        xp = namespace(chunk)
        if sigma_map is not None:
            sigma_map = to_host(sigma_map)
            check_sigmas(sigma_map)
            sigma_map = xp.asarray(sigma_map)

        plans = wrapped_plans.item()
        warn_of_rounding(plans, result_dtype)
        channels = chunk.shape[1]
        buffers = Buffers(
            images=chunk,
            pilot=None,
            out=xp.empty((len(core.images), channels, len(core.rows), len(core.columns)), result_dtype),
            size=chunking.size,
            images_origin=(top, left),
            out_origin=(core.rows.start, core.columns.start),
            sigma_map=sigma_map,
        )
        run_plans(backends, plans, buffers)
        return given_xp.asarray(buffers.out)


def faded(earlier: Array, later: Array) -> Array:
    """Return the cross-fade of two slabs' results. A task must not write to its inputs."""
    with beside(later):
        mixed = later.copy()
        fade(earlier, mixed)
        return mixed


def _check_chunk_is_finite(chunk: Array, first_image: int, top: int, left: int) -> None:
    """Raise if a value is missing, and give its place in the whole batch."""
    count, place = count_missing(chunk)
    if count:
        image, _, y, x = place
        raise ValueError(
            f"a chunk has {count} NaN or infinite values, the first in image {first_image + image} at "
            f"{(top + y, left + x)}; replace them, or pass nan_policy='omit'"
        )
