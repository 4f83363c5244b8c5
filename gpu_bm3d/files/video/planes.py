"""Frames as arrays of their own planes, and back."""

import re
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import FileError
from ..file_format import FrameDenoiser

_PLANAR = re.compile(r"(gray|yuv[aj]?4\d\dp|gbra?p)(\d+le)?")
_DEPTHS = (10, 12, 16)  # past 8, at which there are planar formats of every kind
_SUBSAMPLINGS = {(4, 4): "444", (2, 4): "422", (2, 2): "420", (1, 4): "411"}  # by the chroma of 4x4 pixels
_STAND_IN = 16  # pixels a side


def _planar_for_palette(frame: Any) -> str:
    blue, green, red, alpha = np.frombuffer(frame.planes[1], np.uint8).reshape(-1, 4).T
    used = np.unique(_rows(frame.planes[0], np.dtype(np.uint8)))
    if alpha[used].min() < 255:
        return "gbrap"
    return "gray" if np.array_equal(red, green) and np.array_equal(red, blue) else "gbrp"


def planar_format(frame: Any) -> str:
    """Return the name of a pixel format that has a frame's samples, one component to a plane."""
    form = frame.format
    if _PLANAR.fullmatch(form.name):
        return form.name
    if form.has_palette:
        return _planar_for_palette(frame)
    if re.search(r"f(16|32)|xyz", form.name):
        raise FileError(f"its pixels are {form.name}, which is not read; save its frames as a TIFF stack")
    bits = max(each.bits for each in form.components)
    depth = f"{min(each for each in _DEPTHS if each >= min(bits, 16))}le" if bits > 8 else ""
    alpha = "a" if has_alpha(form) else ""
    if form.is_rgb or (alpha and len(form.components) == 2):  # grey with alpha has no planar format
        return f"gbr{alpha}p{depth}"
    if len(form.components) == 1:
        return f"gray{depth}"
    return f"yuv{alpha}{_SUBSAMPLINGS.get((form.chroma_width(4), form.chroma_height(4)), '444')}p{depth}"


def has_alpha(form: Any) -> bool:
    """Whether a pixel format has a component for alpha."""
    return any(each.is_alpha for each in form.components) and not form.has_palette


def _rows(plane: Any, dtype: np.dtype) -> np.ndarray:
    """Return a view of a plane. Its rows may be padded, and may run from the bottom up."""
    size = abs(plane.line_size)
    rows = np.frombuffer(plane, np.uint8)[: plane.height * size].reshape(plane.height, size)
    rows = rows[:, : plane.width * dtype.itemsize].view(dtype)
    return rows[::-1] if plane.line_size < 0 else rows


def planes_of(frame: Any) -> list[np.ndarray]:
    """Return views of a planar frame's planes."""
    dtype = np.dtype("<u2" if frame.format.components[0].bits > 8 else "u1")
    return [_rows(plane, dtype) for plane in frame.planes]


def _resized(frame: Any, width: int, height: int) -> Any:
    """Return a new frame with the time, the flags and the side data of another, which PyAV cannot set."""
    resized = frame.reformat(width, height, interpolation="POINT", threads=1)
    resized.make_writable()
    return resized


def _sets_of_planes(form: Any) -> list[list[int]]:
    """Return the planes that are denoised together: red, green and blue, or luma and then the two of chroma."""
    if form.is_rgb:
        return [[2, 0, 1]]
    return [[0]] if len(form.components) == 1 else [[0], [1, 2]]


def denoised(frames: Iterator[Any], form: Any, denoise: FrameDenoiser) -> Iterator[Any]:
    """Yield new frames for planar ones of this format and size.

    The denoiser lags far behind its input. Meanwhile only a frame's alpha is held, and a tiny stand-in for the rest.
    """
    sets = _sets_of_planes(form)
    white = 2 ** form.components[0].bits - 1
    inputs: list[deque[np.ndarray]] = [deque() for _ in sets]
    held: deque[tuple[Any, np.ndarray | None]] = deque()

    def split_next() -> bool:
        if (frame := next(frames, None)) is None:
            return False
        planes = planes_of(frame)
        for waiting, places in zip(inputs, sets, strict=True):
            waiting.append(np.dstack([planes[i] for i in places]))
        held.append((_resized(frame, _STAND_IN, _STAND_IN), planes[-1].copy() if has_alpha(form) else None))
        return True

    def feed(waiting: deque[np.ndarray]) -> Iterator[np.ndarray]:
        while waiting or split_next():
            yield waiting.popleft()

    for results in zip(*(denoise(feed(waiting), form.is_rgb, white) for waiting in inputs), strict=True):
        stand_in, alpha = held.popleft()
        frame = _resized(stand_in, form.width, form.height)
        planes = planes_of(frame)
        for places, result in zip(sets, results, strict=True):
            for channel, i in enumerate(places):
                planes[i][...] = np.minimum(result[..., channel], white)
        if alpha is not None:
            planes[-1][...] = alpha
        yield frame
