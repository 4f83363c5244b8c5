"""Labelled sheets of images, drawn with Pillow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..common import arrays, checks, wrappers

GAP, CAPTION = 6, 24


def usual_range(image: np.ndarray) -> tuple[float, float]:
    """Return the values to draw as black and white: 0..1 or 0..255 if the image looks so, or else its own."""
    if image.dtype == np.uint8:
        return 0, 255
    values = image[np.isfinite(image)]
    low, high = np.quantile(values.astype(float), [0.001, 0.999]) if values.size else (0, 1)
    for top in (1, 255):
        if -top < low < top / 2 and top / 4 < high < 2 * top:
            return 0, top
    return float(low), float(high)


def _panel(image: np.ndarray, low: float, high: float) -> Image.Image:
    levels = np.nan_to_num((image.astype(np.float64) - low) / ((high - low) or 1))
    levels = np.rint(255 * np.clip(np.atleast_3d(levels), 0, 1)).astype(np.uint8)
    return Image.fromarray(levels[..., :3] if levels.shape[2] >= 3 else levels[..., 0]).convert("RGB")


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
    value_range : (black, white), optional
        By default it is judged from the first image.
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
    columns, width = checks.integer("columns", columns), checks.integer("width", width)
    shown = {str(label): arrays.to_host(wrappers.unwrap(image)) for label, image in images.items()}
    if not shown or any(image.ndim not in (2, 3) or not image.size for image in shown.values()):
        raise ValueError("give at least one image, each of shape (height, width) or (height, width, channels)")
    low, high = value_range or usual_range(next(iter(shown.values())))
    scales = [min(width / image.shape[1], 2 * width / image.shape[0]) for image in shown.values()]
    height = max(max(1, round(len(image) * scale)) for image, scale in zip(shown.values(), scales, strict=True))
    across, down = width + GAP, CAPTION + height + GAP + (width + GAP if detail else 0)
    sheet = Image.new("RGB", (GAP + across * min(columns, len(shown)), GAP + down * -(-len(shown) // columns)), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)

    for i, ((label, image), scale) in enumerate(zip(shown.items(), scales, strict=True)):
        x, y = GAP + i % columns * across, GAP + CAPTION + i // columns * down
        pen.text((x, y - CAPTION + 2), " ".join(label.split()), "black", font)
        panel = _panel(image, low, high)
        size = max(1, round(panel.width * scale)), max(1, round(panel.height * scale))
        sheet.paste(panel.resize(size, Image.Resampling.NEAREST if scale >= 1 else Image.Resampling.BOX), (x, y))
        if detail:
            top, left, side = detail
            if not (0 <= top <= panel.height - side and 0 <= left <= panel.width - side and side > 0):
                raise ValueError(f"detail={detail} is not inside an image of {image.shape[:2]}; give (top, left, side)")
            enlarged = panel.crop((left, top, left + side, top + side)).resize((width, width), Image.Resampling.NEAREST)
            sheet.paste(enlarged, (x, y + height + GAP))
            pen.rectangle(
                [x + left * scale, y + top * scale, x + (left + side) * scale, y + (top + side) * scale],
                outline="yellow",
            )
    return sheet


def busiest_detail(image: np.ndarray) -> tuple[int, int, int]:
    """Return the square, of a quarter of the image's side, with the most fine structure."""
    side = min(*image.shape[:2], max(16, min(min(image.shape[:2]) // 4, 128)))

    def activity(corner: tuple[int, int]) -> float:
        square = np.nan_to_num(
            image[corner[0] : corner[0] + side, corner[1] : corner[1] + side].astype(float), posinf=0, neginf=0
        )
        return float(np.abs(np.diff(square, axis=0)).sum() + np.abs(np.diff(square, axis=1)).sum())

    rows, columns = (np.linspace(0, length - side, 9).astype(int).tolist() for length in image.shape[:2])
    return *max(((y, x) for y in rows for x in columns), key=activity), side
