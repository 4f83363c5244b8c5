"""Denoise one region of a layer, to what it would be if the whole layer were denoised.

`denoise` plans a Dask array from the whole image, and reads each chunk with its halo. So the region is made a chunk
of its image, and only that chunk is computed.
"""

import uuid
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

import gpu_bm3d

from .options import Options, denoise_ordered, without_alpha
from .regions import LEAST_SIDE, Region, as_slices, contains, shifted, slabs_around, widened
from .sources import MOST_HELD, Source, as_dask
from .tasks import Task

GRID = 96  # pixels: a multiple of every profile's grid of reference blocks, at every scale


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is to be previewed."""

    source: Source
    options: Options
    level: int
    region: Region  # in that level
    only_noise: bool = False  # whether to find the noise and denoise nothing

    def answers(self, other: "Request") -> bool:
        """Whether the preview for this request has all that the other asks for."""
        return replace(self, region=other.region) == other and contains(self.region, other.region)


@dataclass(frozen=True, kw_only=True, eq=False)
class Preview:
    """The answer to a request. Its arrays are the region, in the layer's order of axes."""

    request: Request
    noise: Any  # the model that was found, or None if a sigma was given
    noisy: np.ndarray | None = None
    denoised: np.ndarray | None = None
    is_exact: bool = True  # false if the image was too large to read for each preview

    def is_outdated(self) -> bool:
        """Whether the region has been written to since. A lazy source is not read again to find out."""
        request = self.request
        if self.noisy is None or request.source.is_lazy:
            return False
        array = request.source.open(request.level, request.options.chunks())
        return not np.array_equal(array[as_slices(request.region)], self.noisy, equal_nan=True)


class Previewer:
    """Makes previews, on one thread. It keeps the last image that it read, and the last noise that it found."""

    def __init__(self) -> None:
        self._image_key: tuple | None = None
        self._image: Any = None
        self._noise_key: tuple | None = None
        self._noise: Any = None

    def preview(self, request: Request, task: Task) -> Preview:
        """Answer a request. The noise that is reported is that of the image in the middle of the region."""
        options = request.options.at_level(request.level)
        axes = options.axes
        ordered = request.source.open(request.level, options.chunks()).transpose(axes.order)
        batch = [request.region[axis] for axis in axes.batch]
        spans = [request.region[axis] for axis in axes.order[len(batch) :]]
        if axes.plane is None:
            planes: tuple[range, ...] = ()
        else:
            planes = (slabs_around(spans[0], ordered.shape[len(batch)]),)
            spans[0] = shifted(spans[0], planes[0].start)

        def load(index: tuple[int, ...]) -> Any:
            key = (request.source, request.level, axes, index, planes)
            if key != self._image_key:
                self._image = _held_if_small(ordered[index + as_slices(planes)], task)
                self._image_key = key
            return self._image

        middle = load(tuple(_middle(span) for span in batch))
        plane = None if axes.plane is None else _middle(spans[0])
        noise = self._find_noise(middle, plane, options, task)
        if request.only_noise:
            return Preview(request=request, noise=noise)

        is_exact = isinstance(middle, np.ndarray)
        noisy = []
        denoised = []
        for index in product(*batch):
            task.check()
            image = load(index)
            own_spans = spans
            own_options = options
            if not is_exact:
                image, own_spans = _surroundings(image, spans, options, task)
                own_options = replace(options, noise=noise)
            noisy.append(image[as_slices(own_spans)])
            denoised.append(_denoise_region(image, own_spans, own_options, task))

        shape = [len(request.region[axis]) for axis in axes.order]
        return Preview(
            request=request,
            noise=noise,
            noisy=np.stack(noisy).reshape(shape).transpose(axes.inverse_order),
            denoised=np.stack(denoised).reshape(shape).transpose(axes.inverse_order),
            is_exact=is_exact,
        )

    def _find_noise(self, loaded: Any, plane: int | None, options: Options, task: Task) -> Any:
        """Return the noise of the image that was loaded last, or of that plane of a stack. None if a sigma is given."""
        if options.sigma is not None:
            return None
        key = (self._image_key, plane, options.noise)
        if key != self._noise_key:
            image = loaded if plane is None else loaded[plane]
            colours = without_alpha(image, options.axes)
            if not isinstance(colours, np.ndarray):
                colours = _cancellable(colours, task)
            channel_axis = None if options.axes.channel is None else -1
            self._noise = gpu_bm3d.estimate_noise(colours, options.noise, channel_axis=channel_axis)
            self._noise_key = key
        return self._noise


def _middle(span: range) -> int:
    return span[len(span) // 2]


def _held_if_small(image: Any, task: Task) -> Any:
    if isinstance(image, np.ndarray) or image.nbytes > MOST_HELD:
        return image
    return task.compute(image)


def _cancellable(lazy: Any, task: Task) -> Any:
    """Return a Dask array whose chunks fail once the task is cancelled, whoever computes them."""

    def checked(chunk: np.ndarray) -> np.ndarray:
        task.check()
        return chunk

    return lazy.map_blocks(checked, name=f"cancellable-{uuid.uuid4().hex}", meta=np.empty((0,) * lazy.ndim, lazy.dtype))


def _image_axes(options: Options) -> tuple[int, int]:
    """Return the axes of the rows and columns in one ordered image or stack."""
    return (0, 1) if options.axes.plane is None else (1, 2)


def _surroundings(lazy: Any, spans: list[range], options: Options, task: Task) -> tuple[np.ndarray, list[range]]:
    """Read a region of one image or stack with its halo. Return that, and the region's place in it."""
    window = [range(side) for side in lazy.shape]
    for axis in _image_axes(options):
        start = max(0, spans[axis].start - LEAST_SIDE) // GRID * GRID
        window[axis] = range(start, spans[axis].stop + LEAST_SIDE)
    inner = [shifted(span, outer.start) for span, outer in zip(spans, window, strict=True)]
    return task.compute(lazy[as_slices(window)]), inner


def _denoise_region(image: np.ndarray, spans: list[range], options: Options, task: Task) -> np.ndarray:
    """Return a region of the result for one ordered image or stack."""
    chunks: list[tuple[int, ...]] = [(side,) for side in image.shape]
    for axis in _image_axes(options):
        chunks[axis] = _chunks_around(spans[axis], image.shape[axis])
    if all(len(sides) == 1 for sides in chunks):
        return denoise_ordered(image, options)[as_slices(spans)]
    return task.compute(denoise_ordered(as_dask(image, tuple(chunks)), options)[as_slices(spans)])


def _chunks_around(span: range, side: int) -> tuple[int, ...]:
    """Cut an axis so that one chunk has the span, and none is narrower than a halo."""
    core = widened(span, side)
    cuts = [cut for cut in (core.start, core.stop) if LEAST_SIDE <= cut <= side - LEAST_SIDE]
    return tuple(stop - start for start, stop in pairwise([0, *cuts, side]))
