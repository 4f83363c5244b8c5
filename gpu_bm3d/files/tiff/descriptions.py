"""The texts by which OME-TIFF, ImageJ and tifffile describe a stack, in the first page's ImageDescription."""

import json
import re
from typing import Any

import numpy as np

from ..picture import StackAxis

_IMAGEJ_START = "ImageJ="
_OME_PIXELS = re.compile(r"<(?:\w+:)?Pixels\s[^>]*>")  # a file has one such element for each of its series
_XML_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["']([^"']*)""")
_UP_TO_OME_TYPE = re.compile(rb"""(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type\s*=\s*["'])\w+""")
_OME_SIGNIFICANT_BITS = re.compile(rb"""\sSignificantBits\s*=\s*["']\d+["']""")
_OME_FLOAT_TYPES = {"float32": "float", "float64": "double"}  # OME calls integers as NumPy does
_IMAGEJ_DISPLAY_RANGE = re.compile(rb"(?m)^(min|max)=[^\n\0]*\n?")
_AXES_OF_AN_IMAGE = "YXS"  # as tifffile names rows, columns and samples


def is_ome(description: str) -> bool:
    """Whether a description is OME-XML."""
    return "<OME" in description


def is_imagej(description: str) -> bool:
    """Whether a description is ImageJ's."""
    return description.startswith(_IMAGEJ_START)


def gives_shape(description: str) -> bool:
    """Whether a description is tifffile's JSON, which gives the shape of the array that was saved."""
    try:
        return "shape" in json.loads(description)
    except (ValueError, TypeError):
        return False


def stack_axes(tiff: Any) -> tuple[StackAxis, ...]:
    """Return the axes along which a file's pages lie, outermost first, or none if the file does not say."""
    first_page = tiff.pages[0]
    ome_series = _OME_PIXELS.findall(first_page.description)
    if ome_series:
        try:
            layouts = {_ome_axes(element, first_page.samplesperpixel) for element in ome_series}
        except ValueError:  # a size is not a number
            return ()
        if len(layouts) > 1:
            return ()
        return StackAxis(name="series", length=len(ome_series)), *layouts.pop()
    if tiff.is_imagej or tiff.is_shaped or tiff.is_lsm or tiff.is_stk:
        series = tiff.series[0]
        axes = zip(series.axes, series.shape, strict=True)
        return tuple(StackAxis(name=name, length=length) for name, length in axes if name not in _AXES_OF_AN_IMAGE)
    return ()


def _ome_axes(pixels_element: str, samples_per_pixel: int) -> tuple[StackAxis, ...]:
    attributes = dict(_XML_ATTRIBUTE.findall(pixels_element))
    lengths = {name: int(attributes.get(f"Size{name}", 1)) for name in "TZC"}
    lengths["C"] = max(1, lengths["C"] // samples_per_pixel)  # OME counts the channels within a page too
    innermost_first = attributes.get("DimensionOrder", "")  # such as XYCZT
    return tuple(StackAxis(name=name, length=lengths[name]) for name in reversed(innermost_first) if name in lengths)


def for_dtype(description: bytes, dtype: np.dtype) -> bytes:
    """Return a description, rewritten for samples that have been converted to `dtype`."""
    ome_type = _OME_FLOAT_TYPES.get(dtype.name, dtype.name)
    description = _UP_TO_OME_TYPE.sub(rb"\g<1>" + ome_type.encode(), description)
    description = _OME_SIGNIFICANT_BITS.sub(b"", description)
    if description.startswith(_IMAGEJ_START.encode()) and dtype.kind != "f":  # only integers are rescaled
        description = _IMAGEJ_DISPLAY_RANGE.sub(b"", description)
    return description
