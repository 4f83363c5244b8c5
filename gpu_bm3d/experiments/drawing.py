"""Labelled sheets of images, drawn with Pillow."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..common import arrays, checks, wrappers

# The sheet's measures, in pixels.
_GAP = 6
_CAPTION_HEIGHT = 24
_CAPTION_MARGIN = 2  # above the text
_FONT_SIZE = 15
_MAX_TALLNESS = 2  # an image is drawn narrower if it would be taller than this many widths

_RANGE_QUANTILES = (0.001, 0.999)  # which leave out hot pixels
_MIN_DETAIL_SIDE = 16
_MAX_DETAIL_SIDE = 128
_DETAIL_CANDIDATES = 9  # along each axis


class Square(NamedTuple):
    """A part of an image, in its pixels."""

    top: int
    left: int
    side: int


def side_by_side(
    images: Mapping[str, Any],
    *,
    detail: tuple[int, int, int] | None = None,
    value_range: tuple[float, float] | None = None,
    columns: int = 4,
    width: int = 384,
) -> Image.Image:
    """Draw images beside each other, under their labels and on one grey scale.

    Parameters
    ----------
    images : mapping of str to array
        Each is ``(height, width)`` or ``(height, width, channels)``.
    detail : (top, left, side), optional
        A square to mark in each image and enlarge below it.
    value_range : (low, high), optional
        The values to draw darkest and brightest. By default they are judged from the first image.
    columns : int
        Images in a row.
    width : int
        Of each image on the sheet, in pixels.

    Returns
    -------
    PIL.Image.Image
        A notebook shows it; ``.save(path)`` writes it.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d.experiments import side_by_side
    >>> side_by_side({"black": np.zeros((8, 8)), "white": np.ones((8, 8))}, width=100).size
    (218, 136)
    """
    columns = checks.integer("columns", columns)
    width = checks.integer("width", width)
    shown = {str(label): arrays.to_host(wrappers.unwrap(image)) for label, image in images.items()}
    if not shown or any(image.ndim not in (2, 3) or not image.size for image in shown.values()):
        raise ValueError("give at least one image, each of shape (height, width) or (height, width, channels)")
    low, high = value_range or usual_range(next(iter(shown.values())))

    height = max(_scaled(len(image), _scale_to_fit(image, width)) for image in shown.values())
    cell_width = width + _GAP
    cell_height = _CAPTION_HEIGHT + height + _GAP
    if detail:
        cell_height += width + _GAP
    rows = math.ceil(len(shown) / columns)
    sheet = Image.new("RGB", (_GAP + cell_width * min(columns, len(shown)), _GAP + cell_height * rows), "white")
    pen = ImageDraw.Draw(sheet)
    font = ImageFont.load_default(_FONT_SIZE)

    for number, (label, image) in enumerate(shown.items()):
        row, column = divmod(number, columns)
        x = _GAP + column * cell_width
        y = _GAP + row * cell_height + _CAPTION_HEIGHT
        one_line = " ".join(label.split())
        pen.text((x, y - _CAPTION_HEIGHT + _CAPTION_MARGIN), one_line, fill="black", font=font)
        panel = _to_rgb(image, low, high)
        scale = _scale_to_fit(image, width)
        sheet.paste(_resized(panel, scale), (x, y))
        if detail:
            sheet.paste(_enlarged_detail(panel, detail, width), (x, y + height + _GAP))
            top, left, side = detail
            corners = [x + left * scale, y + top * scale, x + (left + side) * scale, y + (top + side) * scale]
            pen.rectangle(corners, outline="yellow")
    return sheet


def usual_range(image: np.ndarray) -> tuple[float, float]:
    """Return the values to draw darkest and brightest: 0..1 or 0..255 if the image looks so, or else its own range."""
    if image.dtype == np.uint8:
        return 0, 255
    values = image[np.isfinite(image)]
    if not values.size:
        return 0, 1
    low, high = np.quantile(values.astype(float), _RANGE_QUANTILES)
    for peak in (1, 255):
        # Noise may carry values far past either end, and a dull image may reach neither.
        if -peak < low < peak / 2 and peak / 4 < high < 2 * peak:
            return 0, peak
    return float(low), float(high)


def busiest_detail(image: np.ndarray) -> Square:
    """Return the square, of about a quarter of the image's side, with the greatest total variation."""
    height, width = image.shape[:2]
    shorter_side = min(height, width)
    side = min(max(shorter_side // 4, _MIN_DETAIL_SIDE), _MAX_DETAIL_SIDE, shorter_side)
    tops = np.linspace(0, height - side, _DETAIL_CANDIDATES).astype(int).tolist()
    lefts = np.linspace(0, width - side, _DETAIL_CANDIDATES).astype(int).tolist()
    squares = [Square(top=top, left=left, side=side) for top, left in itertools.product(tops, lefts)]
    return max(squares, key=lambda square: _total_variation(image, square))


def _total_variation(image: np.ndarray, square: Square) -> float:
    top, left, side = square
    pixels = np.nan_to_num(image[top : top + side, left : left + side].astype(float), posinf=0, neginf=0)
    return float(np.abs(np.diff(pixels, axis=0)).sum() + np.abs(np.diff(pixels, axis=1)).sum())


def _to_rgb(image: np.ndarray, low: float, high: float) -> Image.Image:
    """Return an image's first three channels as RGB, or its first as grey if it has fewer. NaN is black."""
    brightness = np.nan_to_num((image.astype(np.float64) - low) / ((high - low) or 1))
    pixels = np.rint(255 * np.clip(np.atleast_3d(brightness), 0, 1)).astype(np.uint8)
    if pixels.shape[2] >= 3:
        return Image.fromarray(pixels[..., :3])
    return Image.fromarray(pixels[..., 0]).convert("RGB")


def _scale_to_fit(image: np.ndarray, width: int) -> float:
    return min(width / image.shape[1], _MAX_TALLNESS * width / image.shape[0])


def _scaled(length: int, scale: float) -> int:
    return max(1, round(length * scale))


def _resized(panel: Image.Image, scale: float) -> Image.Image:
    """Enlarge without smoothing, which would hide noise, or reduce by averaging."""
    resampling = Image.Resampling.NEAREST if scale >= 1 else Image.Resampling.BOX
    return panel.resize((_scaled(panel.width, scale), _scaled(panel.height, scale)), resampling)


def _enlarged_detail(panel: Image.Image, detail: tuple[int, int, int], width: int) -> Image.Image:
    top, left, side = detail
    is_inside = side > 0 and 0 <= top <= panel.height - side and 0 <= left <= panel.width - side
    if not is_inside:
        shape = (panel.height, panel.width)
        raise ValueError(f"detail={tuple(detail)} is not inside an image of {shape}; give (top, left, side)")
    return panel.crop((left, top, left + side, top + side)).resize((width, width), Image.Resampling.NEAREST)
