"""Refuse, before any denoising, an output whose format or depth could not hold the input."""

import numpy as np

from .depth import DEPTHS, measured_dtype
from .errors import FileError
from .file_format import Format
from .picture import Picture

_CHOOSE_TIFF = "choose another --format, such as tiff"


def check_formats(source: Format, target: Format, depth: np.dtype | None) -> None:
    """Raise `FileError` if no file of the format `source` can be written as `target`, in the dtype `depth`."""
    if source is not target:
        impossible = f"{target.name} cannot be made from {source.name}"
        if source.stream:
            raise FileError(f"{impossible}; leave out --format, or end the name as the input's does")
        if target.from_itself or not target.write:
            raise FileError(f"{impossible}; {_CHOOSE_TIFF}")
    if depth is not None:
        impossible = f"{target.name} is not written as {depth.name}"
        if target.stream:
            raise FileError(f"{impossible}; leave out --depth")
        if target.dtypes and depth.name not in target.dtypes:
            raise FileError(f"{impossible}; leave out --depth, or {_CHOOSE_TIFF}")


def check_pictures(pictures: list[Picture], source: Format, target: Format, depth: np.dtype | None) -> None:
    """Raise `FileError` if the format `target` cannot hold the pictures of one file, in the dtype `depth`."""
    if source is target:
        return
    images = sum(len(picture.samples) for picture in pictures)
    if images > 1 and not target.stacks:
        raise FileError(f"it holds several images, and {target.name} holds one; {_CHOOSE_TIFF}")
    for picture in pictures:
        _check_size(picture, target)
        if depth is None:
            _check_dtype(picture, target)
        _check_channels(picture, target)


def _check_size(picture: Picture, target: Format) -> None:
    _, height, width, _ = picture.samples.shape
    side = max(height, width)
    if target.longest_side and side > target.longest_side:
        raise FileError(f"it is {side} pixels long, and {target.name} holds {target.longest_side}; {_CHOOSE_TIFF}")


def _check_dtype(picture: Picture, target: Format) -> None:
    if picture.samples.dtype == bool:
        needed = "uint8"
    elif picture.develop:
        needed = "uint16"
    else:
        needed = measured_dtype(picture).name
    if target.dtypes and needed not in target.dtypes:
        depths = " or ".join(name for name, dtype in DEPTHS.items() if dtype.name in target.dtypes)
        raise FileError(f"{target.name} cannot hold {needed} without loss; {_CHOOSE_TIFF}, or pass --depth {depths}")


def _check_channels(picture: Picture, target: Format) -> None:
    model = picture.model.removeprefix("inverted ")  # conversion can undo the inversion
    if model not in target.models and not picture.develop:
        raise FileError(f"{target.name} cannot hold its {picture.channels} channels ({model}); {_CHOOSE_TIFF}")
    has_alpha = 0 < picture.kept < picture.channels
    if has_alpha and not target.alpha:
        raise FileError(f"{target.name} cannot hold its alpha channel; choose another --format, such as png")
