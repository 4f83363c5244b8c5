"""Fit pictures to another format or depth. What would be lost is refused, or else told."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.dtypes import cast
from . import exif
from .picture import SHARED_METADATA, FileError, Format, Picture
from .values import kept_apart, measured, missing_in

DEPTHS: dict[str, np.dtype] = {"8": np.dtype(np.uint8), "16": np.dtype(np.uint16), "float": np.dtype(np.float32)}
_OTHER = "choose another --format, such as tiff"
_OVERSHOOT = 0.2  # of the range: how far denoising may ring past black and white, which is clipped without a note


def check_formats(source: Format, target: Format, depth: np.dtype | None) -> None:
    """Raise if no file of the one kind can become the other."""
    if source is not target and (target.from_itself or source.stream or not target.write):
        remedy = "leave out --format, or end the name as the input's does" if source.stream else _OTHER
        raise FileError(f"{target.name} cannot be made from {source.name}; {remedy}")
    if depth and (target.stream or (target.dtypes and depth.name not in target.dtypes)):
        remedy = "leave out --depth" if target.stream else f"leave out --depth, or {_OTHER}"
        raise FileError(f"{target.name} is not written as {depth.name}; {remedy}")


def check(pictures: list[Picture], source: Format, target: Format, depth: np.dtype | None) -> None:
    """Raise if `target` cannot hold these pictures."""
    if source is target:
        return
    if not target.stacks and sum(len(picture.samples) for picture in pictures) > 1:
        raise FileError(f"it holds several images, and {target.name} holds one; {_OTHER}")
    for picture in pictures:
        if target.longest_side and (side := max(picture.samples.shape[1:3])) > target.longest_side:
            raise FileError(f"it is {side} pixels long, and {target.name} holds {target.longest_side}; {_OTHER}")
        dtype, model = picture.samples.dtype, picture.model.removeprefix("inverted ")
        bits = "uint8" if dtype.kind == "b" else "uint16" if picture.develop else _measured_dtype(picture).name
        if not depth and target.dtypes and bits not in target.dtypes:
            depths = " or ".join(name for name, each in DEPTHS.items() if each.name in target.dtypes)
            raise FileError(f"{target.name} cannot hold {bits} without loss; {_OTHER}, or pass --depth {depths}")
        if model not in target.models and not picture.develop:
            raise FileError(f"{target.name} cannot hold its {picture.samples.shape[3]} channels ({model}); {_OTHER}")
        if 0 < picture.kept < picture.samples.shape[3] and not target.alpha:
            raise FileError(f"{target.name} cannot hold its alpha channel; choose another --format, such as png")


def _measured_dtype(picture: Picture) -> np.dtype:
    """Return the type for what the samples measure, in a format that has no scaling."""
    dtype = picture.samples.dtype
    if picture.scale == (1, 0):
        return dtype
    unsigned = dtype.kind == "i" and picture.scale == (1, 2 ** (8 * dtype.itemsize - 1))  # as FITS stores them
    return np.dtype(f"u{dtype.itemsize}") if unsigned else np.result_type(np.float32, dtype)


def white_of(picture: Picture) -> float:
    """Return the value that a picture's type makes white."""
    dtype = _measured_dtype(picture)
    return 1 if dtype.kind in "fb" else picture.peak or np.iinfo(dtype).max


def in_floats(picture: Picture) -> Picture:
    """Return the picture with what its samples measure as floats, so that denoising rounds nothing."""
    if not picture.colours.size or picture.develop:
        return picture
    samples, no_data = measured(picture, picture.samples), picture.no_data
    if (no_data and picture.scale != (1, 0)) or (no_data and "page" not in picture.own):  # only a TIFF names its value
        samples[missing_in(picture, picture.samples)], no_data = np.nan, (np.nan, np.nan)
    return replace(picture, samples=samples, scale=(1.0, 0.0), peak=None, no_data=no_data, white=white_of(picture))


def _rescaled(picture: Picture, dtype: np.dtype, data_range: float | None) -> Picture:
    samples, missing, top = picture.samples, missing_in(picture, picture.samples), np.iinfo(dtype).max
    own = picture.white or white_of(picture)
    known = samples[~missing] if missing.any() else samples
    white, low, high = data_range or own, float(known.min(initial=0)), float(known.max(initial=0))
    if not -white / 2 <= low <= high <= white * 1.5:
        signed = low < -high / 2  # which no white would mend
        remedy = "write a tiff with --depth float" if signed else "give white as --data-range"
        raise FileError(f"its values run from {low:.4g} to {high:.4g}, not from 0 to {white:g}; {remedy}")
    if low < -_OVERSHOOT * high or high > (1 + _OVERSHOOT) * white:
        picture.notes.append(f"its values run from {low:.4g} to {high:.4g}, and are clipped to 0 and {white:g}")
    whites = np.where(np.arange(samples.shape[3]) < samples.shape[3] - picture.kept, white, own)  # alpha has its own
    values, no_data = np.where(missing, 0, samples) * (top / whites), picture.no_data
    result = cast(np, values, dtype)
    if no_data and (missing.any() or not np.isnan(no_data[0])):
        level = no_data[0] * top / white
        no_data = (round(level) if 0 <= level <= top else 0 if level < 0 or np.isnan(level) else top,) * 2
        result = np.where(missing, no_data[0], kept_apart(result, values, no_data)).astype(dtype)
    return replace(picture, samples=result, peak=None, no_data=no_data, white=None)


def _for_another_format(picture: Picture, target: Format) -> Picture:
    """Give samples the meaning that every format gives them, and drop what only their own format stores."""
    if picture.scale != (1, 0):
        dtype, picture = _measured_dtype(picture), in_floats(picture)
        if dtype.kind == "u" and not np.isnan(picture.samples).any():
            picture = replace(picture, samples=picture.samples.astype(dtype), no_data=None)
    if picture.samples.dtype.kind == "b" or (picture.peak and picture.samples.dtype.kind == "u" and target.dtypes):
        picture = _rescaled(picture, np.dtype(np.uint16 if picture.samples.itemsize > 1 else np.uint8), None)
    samples, model = picture.samples.astype(picture.samples.dtype.newbyteorder("="), copy=False), picture.model
    white = 1 if samples.dtype.kind == "f" and not picture.white else picture.white or np.iinfo(samples.dtype).max
    if picture.premultiplied:
        straight = samples[..., :-1] * (white / np.where(samples[..., -1:], samples[..., -1:], white))
        samples = np.concatenate([cast(np, straight, samples.dtype), samples[..., -1:]], axis=3)
    if model not in target.models:  # only inverted grey gets this far
        samples, model = np.concatenate([white - samples[..., :1], samples[..., 1:]], axis=3), "grey"
    if picture.inventory:
        for name in picture.own_names:
            picture.inventory.add(name)
    if picture.crop:
        samples = samples[:, *picture.crop]
    if "exif" not in target.keeps:
        samples = exif.upright(samples, picture.exif)
        if picture.dpi and exif.orientation(picture.exif) in exif.SWAPPING_AXES:
            picture = replace(picture, dpi=picture.dpi[::-1])
    dropped: dict[str, Any] = {field: None for field in SHARED_METADATA if field not in target.keeps}
    kept, no_data = picture.kept % samples.shape[3], None if np.isnan(picture.no_data or 0).any() else picture.no_data
    plain = replace(picture, premultiplied=False, peak=None, crop=None, own={}, **dropped)
    return replace(plain, samples=samples, model=model, kept=kept, no_data=no_data)


def convert(
    picture: Picture, source: Format, target: Format, depth: np.dtype | None, data_range: float | None
) -> Picture:
    """Return the picture as `target` will store it, with the same appearance."""
    if picture.develop:
        picture = replace(picture.develop(picture), notes=picture.notes, inventory=picture.inventory)
    labels = source is target and not picture.colours.size  # a mask or a map of classes keeps its type
    if depth and depth.kind == "f" and not labels:
        picture = replace(picture, samples=picture.samples.astype(depth))
    elif depth and not labels:
        picture = _rescaled(picture, depth, data_range)
        picture.own = {name: value for name, value in picture.own.items() if name not in ("depth", "bilevel")}
    return picture if source is target else _for_another_format(picture, target)
