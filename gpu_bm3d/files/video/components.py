"""Take frames apart for the denoiser, and put its results together again."""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..file_format import FrameDenoiser
from .pixel_formats import components_of, depth_of, has_alpha

# Sets of components that are denoised together, as the channels of one video.
_RGB = (2, 0, 1)  # which FFmpeg stores as green, blue and red
_LUMA = (0,)
_CHROMA = (1, 2)  # apart from luma, since it may be smaller

_STAND_IN_SIDE = 16  # pixels: small, and a multiple of every subsampling


class _Remainder(NamedTuple):
    """What is held of a frame while the denoiser, which lags far behind its input, works on its colours."""

    stand_in: Any  # a tiny frame with its time, flags and side data
    alpha: np.ndarray | None


def _resized(frame: Any, width: int, height: int) -> Any:
    """Return a new frame with the time, the flags and the side data of another. PyAV has no other way to set them."""
    resized = frame.reformat(width, height, interpolation="POINT", threads=1)
    resized.make_writable()
    return resized


def _component_sets(pixel_format: Any) -> list[tuple[int, ...]]:
    if pixel_format.is_rgb:
        return [_RGB]
    if len(pixel_format.components) == 1:
        return [_LUMA]
    return [_LUMA, _CHROMA]


class _Splitter:
    """Splits frames into one stream of images for each set of components. The streams may be read at any pace."""

    def __init__(self, frames: Iterator[Any], component_sets: list[tuple[int, ...]]) -> None:
        self._frames = frames
        self._waiting: dict[tuple[int, ...], deque[np.ndarray]] = {indices: deque() for indices in component_sets}
        self.remainders: deque[_Remainder] = deque()

    def _split_next_frame(self) -> bool:
        """Add an image to every stream. Return False if there are no more frames."""
        frame = next(self._frames, None)
        if frame is None:
            return False
        components = components_of(frame)
        for indices, waiting in self._waiting.items():
            waiting.append(np.dstack([components[index] for index in indices]))
        alpha = components[-1].copy() if has_alpha(frame.format) else None
        self.remainders.append(_Remainder(stand_in=_resized(frame, _STAND_IN_SIDE, _STAND_IN_SIDE), alpha=alpha))
        return True

    def images(self, indices: tuple[int, ...]) -> Iterator[np.ndarray]:
        """Yield ``(height, width, channels)`` of one set of components, for each frame in turn."""
        waiting = self._waiting[indices]
        while waiting or self._split_next_frame():
            yield waiting.popleft()


def denoised(frames: Iterator[Any], pixel_format: Any, denoise: FrameDenoiser) -> Iterator[Any]:
    """Yield a denoised copy of each frame, with its alpha as it was.

    Every frame must have the planar `pixel_format`, which is one of PyAV's `VideoFormat`s with a width and a height.
    """
    component_sets = _component_sets(pixel_format)
    peak = 2 ** depth_of(pixel_format) - 1
    splitter = _Splitter(frames, component_sets)
    streams = [denoise(splitter.images(indices), pixel_format.is_rgb, peak) for indices in component_sets]
    for images in zip(*streams, strict=True):
        remainder = splitter.remainders.popleft()
        frame = _resized(remainder.stand_in, pixel_format.width, pixel_format.height)
        components = components_of(frame)
        for indices, image in zip(component_sets, images, strict=True):
            for channel, index in enumerate(indices):
                components[index][...] = np.minimum(image[..., channel], peak)  # 10 bits may overshoot in a uint16
        if remainder.alpha is not None:
            components[-1][...] = remainder.alpha
        yield frame
