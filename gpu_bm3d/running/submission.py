"""Queue the work on one tile: read its window, run its plan's steps, and write its core."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from ..common.dtypes import cast
from ..common.progress import Advance
from ..methods.conversion import Converter
from ..methods.masks import FillMask
from ..methods.steps import run_steps
from .tiles import Region, Tile


class Buffers(NamedTuple):
    """The batches that tiles are read from and written to.

    With Dask, each is only a chunk of the whole images, and its origin says where it lies in them.
    """

    images: Array
    pilot: Array  # like the images, or None
    out: Array
    size: tuple[int, int]  # height and width of the whole images
    images_origin: tuple[int, int] = (0, 0)  # (y, x)
    out_origin: tuple[int, int] = (0, 0)
    sigma_map: Array = None  # like the images
    is_unchecked: bool = False  # whether the device is to look for missing values in the images


class _Index(NamedTuple):
    """An index into a batch."""

    images: slice | np.ndarray
    channels: slice
    rows: slice
    columns: slice


def submit(backend: Backend, tile: Tile, buffers: Buffers, advance: Advance) -> None:
    """Queue the work on a tile. On a GPU, its core may be written as late as `Device.finish`."""
    work = _TileWork(backend, tile, buffers, advance)
    plan = work.plan
    backend.vet(plan.steps, buffers.images.shape[1])

    read = _index(plan.images, tile.window, buffers.images_origin)
    write = _index(plan.images, tile.core, buffers.out_origin)
    target = buffers.out[write]
    sources = [
        buffers.images[read],
        None if buffers.pilot is None else buffers.pilot[read],
        None if buffers.sigma_map is None else buffers.sigma_map[read],
        plan.conversion.numbers(buffers.images.dtype, target.dtype) if plan.steps else None,
    ]
    backend.device.submit(work.run, sources, target, work.name)
    if not work.reports_steps:
        advance(tile.pixels)
    if not isinstance(write.images, slice):  # indexing by a list made `target` a copy
        backend.device.finish()
        buffers.out[write] = target


def _index(images: np.ndarray, region: Region, origin: tuple[int, int]) -> _Index:
    """Index some ascending `images`, and a region's rows and columns, in a buffer that starts at `origin`."""
    first = int(images[0])
    last = int(images[-1])
    are_consecutive = last - first + 1 == len(images)
    top, left = origin
    return _Index(
        images=slice(first, last + 1) if are_consecutive else images,
        channels=slice(None),
        rows=slice(region.rows.start - top, region.rows.stop - top),
        columns=slice(region.columns.start - left, region.columns.stop - left),
    )


class _TileWork:
    """What a device does with one tile, once it holds the tile's arrays."""

    def __init__(self, backend: Backend, tile: Tile, buffers: Buffers, advance: Advance) -> None:
        self.backend = backend
        self.tile = tile
        self.buffers = buffers
        self.advance = advance
        self.plan = tile.plan.part(slice(tile.images.start, tile.images.stop))
        self.has_mask = FillMask() in self.plan.steps
        self.name = self._name()
        self.reports_steps = self.name is None and bool(self.plan.steps)  # replayed work cannot report each step

    def _name(self) -> Hashable:
        """Return a name under which a GPU may replay this work for other images, or None: see `Device.submit`."""
        plan = self.plan
        most_bytes = self.backend.device.most_repeated
        if not most_bytes or self.tile.bytes > most_bytes or not plan.steps:
            return None
        needs_more_than_primitives = (
            plan.conversion.stabiliser
            or plan.conversion.omit
            or plan.measured.network
            or self.has_mask
            or self.buffers.sigma_map is not None
            or self.buffers.is_unchecked
        )
        if needs_more_than_primitives:
            return None
        window = self.tile.window
        place = window.rows, window.columns, self.tile.rows, self.tile.columns
        return self.backend.variant, plan.steps, plan.conversion.colours, plan.measured.fingerprint(), place

    def _step_done(self) -> None:
        if self.reports_steps:
            self.advance(self.tile.pixels / len(self.plan.steps))

    def run(self, images: Array, pilot: Array, sigma_map: Array, numbers: Array, out: Array) -> None:
        """Denoise the tile's window, which the first three hold, and write its core to `out`."""
        backend = self.backend
        plan = self.plan
        window = self.tile.window
        top = self.tile.rows.start - window.rows.start
        left = self.tile.columns.start - window.columns.start
        core = np.s_[:, :, top : top + len(self.tile.rows), left : left + len(self.tile.columns)]

        if self.buffers.is_unchecked:
            backend.device.look_for_missing(images)
        if not plan.steps:
            backend.device.fill(out, lambda section: cast(backend.xp, images[core][section], out.dtype))
            return

        converter = Converter(backend, plan.conversion, numbers)
        normalised = converter.normalise(images, pilot, plan.measured, sigma_map)
        masked = converter.find_mask(images) if self.has_mask else None
        normalised = replace(normalised, origin=(window.rows.start, window.columns.start), masked=masked)
        estimate = run_steps(backend, plan.steps, normalised, self._step_done).estimate
        converter.restore(images[core], (estimate, normalised.noisy), (top, left), out)
        if sigma_map is not None:
            converter.put_back(images[core], sigma_map[core] == 0, out)
        if masked is not None:
            converter.put_back(images[core], masked[core], out)
