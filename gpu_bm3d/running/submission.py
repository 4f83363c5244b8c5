"""Queue the work on one tile."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..backends.base import Backend
from ..backends.device import Array
from ..dtypes import cast
from ..methods.conversion import Converter
from ..methods.steps import run_steps
from .tiles import Tile


class Buffers(NamedTuple):
    """The stacks that tiles are read from and written to. Each may be a part of whole images of `size`."""

    images: Array
    pilot: Array
    out: Array
    size: tuple[int, int]
    images_origin: tuple[int, int] = (0, 0)
    out_origin: tuple[int, int] = (0, 0)


def _slices(ranges: Sequence[range], origin: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(side.start - start, side.stop - start) for side, start in zip(ranges, origin, strict=True))


def submit(backend: Backend, tile: Tile, buffers: Buffers, advance: Callable[[float], object]) -> None:
    """Have the tile's window read, its plan carried out, and its core written."""
    plan, window, core = tile.plan, tile.window, (tile.rows, tile.columns)
    origin = window[0].start, window[1].start
    inner = (..., *_slices(core, origin))

    def work(images: Array, pilot: Array, out: Array) -> None:
        if not plan.steps:
            backend.device.fill(out, lambda section: cast(backend.xp, images[inner][section], out.dtype))
            advance(tile.pixels)
            return
        converter = Converter(backend, plan.conversion, images.dtype, out.dtype)
        planes = converter.planes(images, pilot, plan.measured, origin)
        planes = run_steps(backend, plan.steps, planes, lambda: advance(tile.pixels / len(plan.steps)))
        converter.restore(images[inner], planes, (tile.rows.start - origin[0], tile.columns.start - origin[1]), out)

    first, last = int(plan.images[0]), int(plan.images[-1])
    together = last - first + 1 == len(plan.images)
    images = slice(first, last + 1) if together else plan.images
    read = (images, slice(None), *_slices(window, buffers.images_origin))
    write = (images, slice(None), *_slices(core, buffers.out_origin))
    target = buffers.out[write]
    backend.device.submit(work, [buffers.images[read], None if buffers.pilot is None else buffers.pilot[read]], target)
    if not together:  # indexing by a list made a copy
        backend.device.finish()
        buffers.out[write] = target
