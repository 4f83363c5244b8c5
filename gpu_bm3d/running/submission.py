"""Queue the work on one tile."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from ..common.dtypes import cast
from ..methods.conversion import Converter
from ..methods.masks import FillMask
from ..methods.steps import run_steps
from ..planning.plan import Plan
from .tiles import Tile


class Buffers(NamedTuple):
    """The stacks that tiles are read from and written to. Each may be a part of a whole one with images of `size`."""

    images: Array
    pilot: Array
    out: Array
    size: tuple[int, int]
    images_origin: tuple[int, int] = (0, 0)
    out_origin: tuple[int, int] = (0, 0)
    sigma_map: Array = None  # like the images
    is_unchecked: bool = False  # whether the device is to look for missing values in the images


def _index(tile: Tile, ranges: Sequence[range], origin: Sequence[int]) -> tuple:
    """Index some of a plan's images, rows and columns in an array whose first row and column are `origin`."""
    images = tile.plan.images[ranges[0].start : ranges[0].stop]
    rows, columns = (
        slice(side.start - start, side.stop - start) for side, start in zip(ranges[1:], origin, strict=True)
    )
    together = images[-1] - images[0] + 1 == len(images)
    return slice(int(images[0]), int(images[-1]) + 1) if together else images, slice(None), rows, columns


def _name(backend: Backend, tile: Tile, plan: Plan, buffers: Buffers) -> Hashable:
    """Name the work on a tile, if the device could repeat it for other images with other numbers."""
    if not backend.device.most_repeated or tile.bytes > backend.device.most_repeated:
        return None
    conversion, measured = plan.conversion, plan.measured
    has_more = conversion.stabiliser or conversion.omit or FillMask() in plan.steps or measured.network
    if has_more or not plan.steps or buffers.sigma_map is not None or buffers.is_unchecked:
        return None
    places = *tile.window[1:], tile.rows, tile.columns
    return backend.variant, plan.steps, conversion.colours, measured.fingerprint(), places


def submit(backend: Backend, tile: Tile, buffers: Buffers, advance: Callable[[float], object]) -> None:
    """Have the tile's window read, its plan carried out, and its core written."""
    window, core = tile.window, (tile.images, tile.rows, tile.columns)
    top, left = tile.rows.start - window[1].start, tile.columns.start - window[2].start
    plan = tile.plan.part(slice(tile.images.start, tile.images.stop))
    inner = np.s_[:, :, top : top + len(tile.rows), left : left + len(tile.columns)]
    backend.vet(plan.steps, buffers.images.shape[1])
    name = _name(backend, tile, plan, buffers)
    is_stepwise = name is None and bool(plan.steps)  # work that is repeated cannot tell of each step

    def step_done() -> None:
        if is_stepwise:
            advance(tile.pixels / len(plan.steps))

    def work(images: Array, pilot: Array, sigma_map: Array, numbers: Array, out: Array) -> None:
        if buffers.is_unchecked:
            backend.device.look_for_missing(images)
        if not plan.steps:
            backend.device.fill(out, lambda section: cast(backend.xp, images[inner][section], out.dtype))
            return
        converter = Converter(backend, plan.conversion, numbers)
        planes = converter.normalise(images, pilot, plan.measured, sigma_map)
        masked = converter.find_mask(images) if FillMask() in plan.steps else None
        planes = replace(planes, origin=(window[1].start, window[2].start), masked=masked)
        noisy = planes.noisy  # a step may go on with others
        estimate = run_steps(backend, plan.steps, planes, step_done).estimate
        converter.restore(images[inner], (estimate, noisy), (top, left), out)
        if sigma_map is not None:
            converter.put_back(images[inner], sigma_map[inner] == 0, out)
        if masked is not None:
            converter.put_back(images[inner], masked[inner], out)

    read, write = _index(tile, window, buffers.images_origin), _index(tile, core, buffers.out_origin)
    target = buffers.out[write]
    sources = [None if each is None else each[read] for each in (buffers.images, buffers.pilot, buffers.sigma_map)]
    numbers = plan.conversion.numbers(buffers.images.dtype, target.dtype) if plan.steps else None
    backend.device.submit(work, [*sources, numbers], target, name)
    if not is_stepwise:
        advance(tile.pixels)
    if not isinstance(write[0], slice):  # indexing by a list made a copy
        backend.device.finish()
        buffers.out[write] = target
