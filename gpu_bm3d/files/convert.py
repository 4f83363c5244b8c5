"""Fit a denoised picture to its output's format and depth, so that it looks the same there.

`refusals` has already turned away what the output could not hold.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.dtypes import cast
from . import exif
from .depth import in_floats, in_integers, measured_dtype
from .file_format import Format
from .picture import SHARED_METADATA, Picture

_OWN_BIT_DEPTH = ("depth", "bilevel")  # the keys of `Picture.own` by which a writer would restore the old depth


def convert(
    picture: Picture, source: Format, target: Format, depth: np.dtype | None, data_range: float | None
) -> Picture:
    """Return a picture as the output will store it.

    Parameters
    ----------
    picture
        Denoised. If there is a `depth`, it has been through `depth.in_floats`.
    source, target
        The formats of the input and of the output.
    depth
        The output's dtype, or None for the input's.
    data_range
        The picture's peak, or None for that of its dtype.
    """
    if picture.develop:
        picture = replace(picture.develop(picture), notes=picture.notes, inventory=picture.inventory)
    keeps_dtype = source is target and not picture.colours.size  # a mask, or a map of classes
    if depth is not None and not keeps_dtype:
        picture = _at_depth(picture, depth, data_range)
    if source is not target:
        picture = _for_another_format(picture, target)
    return picture


def _at_depth(picture: Picture, depth: np.dtype, data_range: float | None) -> Picture:
    if depth.kind == "f":
        return replace(picture, samples=picture.samples.astype(depth))
    own = {key: value for key, value in picture.own.items() if key not in _OWN_BIT_DEPTH}
    return replace(in_integers(picture, depth, data_range), own=own)


def _for_another_format(picture: Picture, target: Format) -> Picture:
    """Give the samples the meaning that every format gives them, and drop what only their own format stores."""
    picture = _in_plain_dtype(picture, target)
    if picture.premultiplied:
        picture = _with_straight_alpha(picture)
    if picture.model not in target.models:  # only inverted grey gets this far
        picture = _uninverted(picture)
    if picture.crop:
        rows, columns = picture.crop
        picture = replace(picture, samples=picture.samples[:, rows, columns], crop=None)
    if "exif" not in target.keeps:
        picture = _turned_upright(picture)
    return _without_own_metadata(picture, target)


def _in_plain_dtype(picture: Picture, target: Format) -> Picture:
    """Return a picture with no slope or intercept, in the native byte order, and in a dtype that `target` has."""
    if picture.is_scaled:
        dtype = measured_dtype(picture)
        picture = in_floats(picture)
        if dtype.kind == "u" and not np.isnan(picture.samples).any():
            picture = replace(picture, samples=picture.samples.astype(dtype), no_data=None)

    dtype = picture.samples.dtype
    # A format that is limited to some dtypes is one for viewers, which take the dtype's largest value for the peak.
    would_look_dark = picture.max_sample and dtype.kind == "u" and target.dtypes
    if dtype.kind == "b" or would_look_dark:
        picture = in_integers(picture, np.dtype(np.uint16 if dtype.itemsize > 1 else np.uint8))

    native = picture.samples.dtype.newbyteorder("=")
    return replace(picture, samples=picture.samples.astype(native, copy=False), max_sample=None)


def _plain_peak(picture: Picture) -> float:
    """Return the peak of a picture that has been through `_in_plain_dtype`."""
    if picture.original_peak:
        return picture.original_peak
    dtype = picture.samples.dtype
    return 1 if dtype.kind == "f" else np.iinfo(dtype).max


def _with_straight_alpha(picture: Picture) -> Picture:
    """Divide premultiplied colours by their alpha, where that is not 0."""
    peak = _plain_peak(picture)
    colours = picture.samples[..., :-1]
    alpha = picture.samples[..., -1:]
    straight = colours * (peak / np.where(alpha, alpha, peak))
    samples = np.concatenate([cast(np, straight, colours.dtype), alpha], axis=3)
    return replace(picture, samples=samples, premultiplied=False)


def _uninverted(picture: Picture) -> Picture:
    """Turn inverted grey, in which 0 is the brightest, into grey."""
    grey = _plain_peak(picture) - picture.samples[..., :1]
    alpha = picture.samples[..., 1:]
    return replace(picture, samples=np.concatenate([grey, alpha], axis=3), model="grey")


def _turned_upright(picture: Picture) -> Picture:
    """Apply EXIF's orientation to the samples and the resolution."""
    dpi = picture.dpi
    if dpi and exif.orientation(picture.exif) in exif.SWAPPING_AXES:
        across, down = dpi
        dpi = down, across
    return replace(picture, samples=exif.upright(picture.samples, picture.exif), dpi=dpi)


def _without_own_metadata(picture: Picture, target: Format) -> Picture:
    """Drop the metadata that `target` cannot hold, and see to it that the input's inventory lists all of them."""
    if picture.inventory:
        for name in picture.own_names:
            picture.inventory.add(name)
    dropped: dict[str, Any] = {name: None for name in SHARED_METADATA if name not in target.keeps}
    if picture.no_data and picture.no_data.is_nan:  # which needs no marker
        dropped["no_data"] = None
    is_all_labels = picture.kept == picture.channels  # which another format must not take for alpha
    return replace(picture, kept=0 if is_all_labels else picture.kept, own={}, **dropped)
