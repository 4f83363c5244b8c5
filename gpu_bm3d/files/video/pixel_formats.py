"""FFmpeg's pixel formats. Frames are denoised in a *planar* one, which stores each component apart from the others."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..errors import FileError

_PLANAR_NAME = re.compile(r"(gray|yuv[aj]?4\d\dp|gbra?p)(\d+le)?")
_FLOAT_OR_XYZ_NAME = re.compile(r"f(16|32)|xyz")
_SUBSAMPLING_NAMES = {(4, 4): "444", (2, 4): "422", (2, 2): "420", (1, 4): "411"}  # by `Sampling.chroma_size`
_OPAQUE = 255  # in a palette


class Sampling(NamedTuple):
    """All that tells pixel formats apart, but for their depth and their order in memory."""

    is_rgb: bool
    components: int
    chroma_size: tuple[int, int]  # the width and the height of the chroma of 4x4 pixels


def sampling_of(pixel_format: Any) -> Sampling:
    """Return which samples one of PyAV's `VideoFormat`s holds."""
    return Sampling(
        is_rgb=pixel_format.is_rgb,
        components=len(pixel_format.components),
        chroma_size=(pixel_format.chroma_width(4), pixel_format.chroma_height(4)),
    )


def depth_of(pixel_format: Any) -> int:
    """Return the bits to a sample of a format's first component."""
    return pixel_format.components[0].bits


def has_alpha(pixel_format: Any) -> bool:
    """Whether a format has a component for alpha. That of a palette does not count."""
    return any(each.is_alpha for each in pixel_format.components) and not pixel_format.has_palette


def without_range(name: str) -> str:
    """Return a format's name without the "j" that marks the full range, which a colour tag says too."""
    return name.replace("j", "")


def _as_array(component: Any, dtype: np.dtype) -> np.ndarray:
    """Return a view of one of a frame's `planes`. In memory its rows may be padded, and may run from the bottom up."""
    row_size = abs(component.line_size)
    data = np.frombuffer(component, np.uint8)[: component.height * row_size]
    padded_rows = data.reshape(component.height, row_size)
    rows = padded_rows[:, : component.width * dtype.itemsize].view(dtype)
    return rows[::-1] if component.line_size < 0 else rows


def components_of(frame: Any) -> list[np.ndarray]:
    """Return a view of ``(height, width)`` for each component of a planar frame. Chroma may be smaller than luma."""
    dtype = np.dtype("<u2" if depth_of(frame.format) > 8 else "u1")
    return [_as_array(component, dtype) for component in frame.planes]


def _planar_format_for_palette(frame: Any) -> str:
    indices, palette = frame.planes
    blue, green, red, alpha = np.frombuffer(palette, np.uint8).reshape(-1, 4).T
    used = np.unique(_as_array(indices, np.dtype(np.uint8)))
    if alpha[used].min() < _OPAQUE:
        return "gbrap"
    is_grey = np.array_equal(red, green) and np.array_equal(red, blue)
    return "gray" if is_grey else "gbrp"


def _depth_suffix(bits: int) -> str:
    """Return the end of a format's name for the least depth that holds `bits` and has planar formats of every kind."""
    if bits <= 8:
        return ""
    if bits <= 10:
        return "10le"
    if bits <= 12:
        return "12le"
    return "16le"


def planar_format(frame: Any) -> str:
    """Return the name of a planar format that holds a frame's samples. Raise a `FileError` if there is none."""
    own = frame.format
    if _PLANAR_NAME.fullmatch(own.name):
        return own.name
    if own.has_palette:
        return _planar_format_for_palette(frame)
    if _FLOAT_OR_XYZ_NAME.search(own.name):
        raise FileError(f"its pixels are {own.name}, which is not read; save its frames as a TIFF stack")

    sampling = sampling_of(own)
    depth = _depth_suffix(max(each.bits for each in own.components))
    alpha = "a" if has_alpha(own) else ""
    is_grey_with_alpha = alpha and sampling.components == 2  # for which there is no planar format
    if sampling.is_rgb or is_grey_with_alpha:
        return f"gbr{alpha}p{depth}"
    if sampling.components == 1:
        return f"gray{depth}"
    subsampling = _SUBSAMPLING_NAMES.get(sampling.chroma_size, "444")
    return f"yuv{alpha}{subsampling}p{depth}"
