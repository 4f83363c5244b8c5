"""*Sheets*: the pictures of labelled panels that the commands draw."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..file_batches.tasks import Preview
from ..files import atomic, failures
from ..files.formats import BY_SUFFIX
from .terminal import say

if TYPE_CHECKING:
    from PIL.Image import Image

PANEL_WIDTH = 512  # pixels, which is the width of the demo's photograph
RESIDUAL_GAIN = 3  # by which a preview multiplies what was removed, so that it can be seen
_LOSSY_OPTIONS = {"quality": 92}  # high, since a sheet is there to show noise
# The formats that a sheet can be saved in, with Pillow's options for each.
_SAVE_OPTIONS = {"png": {}, "tiff": {}, "bmp": {}, "jpeg": _LOSSY_OPTIONS, "webp": _LOSSY_OPTIONS}


def check_sheet_name(path: Path) -> str:
    """Return the name of the format that a sheet's path asks for, or raise `ValueError` if there is none."""
    form = BY_SUFFIX.get(path.suffix.lower())
    if form is None or form.name not in _SAVE_OPTIONS:
        raise ValueError(f"{path} is not the name of a picture; end it with .png or .jpg")
    return form.name


def save_sheet(sheet: "Image", path: Path, overwrite: bool) -> None:
    """Write a sheet, unless that would replace a file unasked, and say which."""
    if path.exists() and not overwrite:
        say(f"{path}: skipped, since it exists; --overwrite replaces it", whole=[path])
        return
    form = check_sheet_name(path)
    with atomic.new_file(path) as file, failures.encoding(form, "end the name with .png"):
        sheet.save(file, form, **_SAVE_OPTIONS[form])
    say(f"Wrote {path}", whole=[path])


def draw_preview(preview: Preview) -> "Image":
    """Return a sheet of an image before and after denoising, and of what was removed, around mid-grey."""
    from ..experiments.drawing import busiest_detail, side_by_side, usual_range

    before, after = preview
    low, high = usual_range(after)
    with np.errstate(invalid="ignore"):  # infinity less infinity
        removed = (low + high) / 2 + RESIDUAL_GAIN * (before.astype(np.float64) - after)
    panels = {"before": before, "after": after, f"removed, x {RESIDUAL_GAIN}": removed}
    return side_by_side(panels, detail=busiest_detail(after), value_range=(low, high), width=PANEL_WIDTH)
