"""Choose the layout in which a picture is written: its own page's, made to fit its samples, or a new one."""

from dataclasses import replace

import numpy as np

from .. import exif, iptc
from ..directories import ASCII, BYTE, SHORT, UNDEFINED, Directory, Tag, bytes_of
from ..picture import CHANNELS_OF_MODEL, Picture
from . import descriptions
from .codes import (
    DESCRIPTION,
    NO_DATA,
    PHOTOMETRIC_OF_MODEL,
    RATIONAL,
    SAMPLE_RANGE_TAGS,
    ExtraSample,
    Photometric,
    ResolutionUnit,
)
from .pages import PageLayout

_DPI_DENOMINATOR = 1000  # so a resolution keeps three decimals
_MAX_NUMERATOR = 2**32 - 1
_IMAGEJ_LUT_ENTRIES = 256  # whatever the depth of its grey images


def layout_for(picture: Picture) -> PageLayout:
    """Return how to write a picture, and add to its notes if that loses its LUT."""
    layout = picture.own.get("page")
    if layout is None:
        return _with_no_data(_new_layout(picture), picture)

    has_new_dtype = layout.dtype.name != picture.samples.dtype.name
    is_unpacked = layout.packed_bits and not picture.max_sample  # as when --depth 16 stretches 12 bits
    if has_new_dtype or is_unpacked:
        layout = _at_new_depth(layout, picture)
    if has_new_dtype and NO_DATA in layout.tags:
        layout = _with_no_data(layout, picture)
    return layout


def _new_layout(picture: Picture) -> PageLayout:
    """Return the layout for a picture from another format."""
    bands = picture.channels - picture.kept - CHANNELS_OF_MODEL.get(picture.model, 1)
    extra_samples = []
    if bands >= 0:
        extra_samples += [ExtraSample.UNSPECIFIED for _ in range(bands)]
        extra_samples += [ExtraSample.STRAIGHT_ALPHA for _ in range(picture.kept)]
    return PageLayout(
        tags=_tags_of_metadata(picture),
        photometric=PHOTOMETRIC_OF_MODEL.get(picture.model, Photometric.MIN_IS_BLACK),
        extra_samples=tuple(extra_samples),
    )


def _tags_of_metadata(picture: Picture) -> Directory:
    tags = exif.parse(picture.exif)
    if picture.icc:
        tags[exif.ICC_TAG] = Tag.of(UNDEFINED, picture.icc)
    if picture.xmp:
        tags[exif.XMP_TAG] = Tag.of(BYTE, picture.xmp)
    if picture.photoshop:
        tags[iptc.RESOURCES_TAG] = Tag.of(BYTE, picture.photoshop)
        record = iptc.in_resources(picture.photoshop)
        if record:
            tags[iptc.RECORD_TAG] = Tag.of(UNDEFINED, record)
    if picture.dpi and exif.X_RESOLUTION not in tags:
        across, down = picture.dpi
        tags[exif.X_RESOLUTION] = _rational(across)
        tags[exif.Y_RESOLUTION] = _rational(down)
        tags[exif.RESOLUTION_UNIT] = Tag.of(SHORT, [ResolutionUnit.INCH])
    return tags


def _rational(dpi: float) -> Tag:
    numerator = min(round(dpi * _DPI_DENOMINATOR), _MAX_NUMERATOR)
    return Tag.of(RATIONAL, [numerator, _DPI_DENOMINATOR])


def _with_no_data(layout: PageLayout, picture: Picture) -> PageLayout:
    """Return a layout whose tags name the picture's no-data value, if it has one."""
    if not picture.no_data:
        return layout
    text = f"{picture.no_data.low:.17g}\0"  # 17 digits name any float64 exactly
    return replace(layout, tags=layout.tags | {NO_DATA: Tag.of(ASCII, text.encode())})


def _at_new_depth(layout: PageLayout, picture: Picture) -> PageLayout:
    """Rewrite what names the samples' dtype, and drop what gives their old range."""
    dtype = picture.samples.dtype
    tags = {code: tag for code, tag in layout.tags.items() if code not in SAMPLE_RANGE_TAGS}
    description = bytes_of(tags, DESCRIPTION)
    if description:
        tags[DESCRIPTION] = Tag.of(ASCII, descriptions.for_dtype(description, dtype))
    more_descriptions = [descriptions.for_dtype(text, dtype) for text in layout.more_descriptions]
    layout = replace(layout, tags=tags, more_descriptions=more_descriptions, packed_bits=None)

    if layout.colormap is None:
        return layout
    is_palette = layout.photometric == Photometric.PALETTE
    if dtype.kind == "f":
        picture.notes.append("floats cannot have its LUT, which is not kept")
        photometric = Photometric.MIN_IS_BLACK if is_palette else layout.photometric
        return replace(layout, colormap=None, photometric=photometric)
    old_entries = layout.colormap.shape[1]
    if is_palette or old_entries != _IMAGEJ_LUT_ENTRIES:
        nearest_entries = np.linspace(0, old_entries - 1, 2 ** (8 * dtype.itemsize)).round().astype(int)
        return replace(layout, colormap=layout.colormap[:, nearest_entries])
    if dtype.itemsize == 1 and layout.photometric == Photometric.MIN_IS_BLACK:  # as ImageJ itself writes 8 bits
        return replace(layout, photometric=Photometric.PALETTE)
    return layout
