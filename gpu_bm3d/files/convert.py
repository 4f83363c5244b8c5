"""Fit pictures to another format or depth. Nothing is dropped unless that was asked for."""

from dataclasses import replace

import numpy as np

from ..dtypes import cast
from . import exif
from .picture import FileError, Format, Picture


def check(pictures: list[Picture], source: Format, target: Format, depth: int | None) -> None:
    """Raise if `target` cannot hold these pictures."""
    if source is target and not depth:
        return
    other = "choose another --format, such as tiff"
    if not target.stacks and sum(len(picture.samples) for picture in pictures) > 1:
        raise FileError(f"it holds several images, and {target.name} holds one; {other}")
    for picture in pictures:
        dtype, model = picture.samples.dtype, picture.model.removeprefix("inverted ")
        bits = f"uint{depth}" if depth else "uint8" if dtype.kind == "b" else dtype.name
        if target.dtypes and bits not in target.dtypes:
            depths = " or ".join(name.removeprefix("uint") for name in target.dtypes)
            raise FileError(f"{target.name} cannot hold {bits} without loss; {other}, or pass --depth {depths}")
        if model not in target.models:
            raise FileError(f"{target.name} cannot hold its {picture.samples.shape[3]} channels ({model}); {other}")
        if picture.kept and not target.alpha and dtype.kind != "b":
            raise FileError(f"{target.name} cannot hold its alpha channel; choose another --format, such as png")


def _rescaled(picture: Picture, dtype: np.dtype, data_range: float | None) -> np.ndarray:
    samples = picture.samples
    peak = data_range or picture.peak or (1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max)
    if samples.dtype == dtype and peak == np.iinfo(dtype).max:
        return samples
    low, high = float(samples.min()), float(samples.max())
    if not -peak / 2 <= low <= high <= peak * 1.5:
        raise FileError(
            f"its values run from {low:.4g} to {high:.4g}, not from 0 to {peak:g}; give white as --data-range"
        )
    return cast(np, samples * (np.iinfo(dtype).max / peak), dtype)


def convert(picture: Picture, source: Format, target: Format, depth: int | None, data_range: float | None) -> Picture:
    """Return the picture as `target` will store it, with the same appearance."""
    if source is target and not depth:
        return picture
    samples, model, kept, peak = picture.samples, picture.model, picture.kept, picture.peak
    if depth:
        samples, peak = _rescaled(picture, np.dtype(f"uint{depth}"), data_range), None
    elif samples.dtype.kind == "b" or (peak and target.name != "npy"):
        samples, peak = _rescaled(picture, np.dtype(np.uint16 if samples.itemsize > 1 else np.uint8), None), None
    if picture.samples.dtype.kind == "b":
        kept = 0
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    if model not in target.models:  # only inverted grey gets this far
        samples, model = np.concatenate([~samples[..., :1], samples[..., 1:]], axis=3), "grey"
    if not target.exif:
        samples = exif.upright(samples, picture.exif)
    # A TIFF's description would still give the old depth.
    own = picture.own if source is target and target.name == "png" else {}
    own = {name: value for name, value in own.items() if name != "depth"}
    return replace(picture, samples=samples, model=model, kept=kept, peak=peak, own=own)
