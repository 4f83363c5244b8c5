"""Write pictures as a TIFF's pages, with tifffile.

tifffile does not write the directories of Exif and GPS. So it writes a placeholder tag for each, whose code is one less
and which therefore sorts to the same place. The directories are then appended, and the placeholders point there.
"""

import io
import struct
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .. import exif
from ..directories import ASCII, LONG, LONG8, SHORT, Directory, Tag, TiffVariant, bytes_of, write_directory
from ..picture import Picture
from .codes import (
    COLORMAP,
    COMPRESSIONS_WITH_PREDICTOR,
    DEFLATE_COMPRESSIONS,
    DESCRIPTION,
    RATIONAL,
    UTF8,
    Compression,
    Photometric,
    PlanarConfiguration,
    ResolutionUnit,
)
from .layouts import layout_for
from .pages import PageLayout, every_page, open_tiff

_MAX_CLASSIC_BYTES = 3.5e9  # of samples. Offsets of 32 bits reach 4.29e9, which must hold the tags too
_DEFLATE_LEVEL = 1  # the file is 3% larger than at the default level, and is written far more quickly
_MAX_PREDICTED_INTEGER_BYTES = 4
# The tags that tifffile writes itself, from its arguments.
_TAGS_AS_ARGUMENTS = (DESCRIPTION, exif.SOFTWARE, exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT)


class _ExtraTag(NamedTuple):
    """An item of tifffile's `extratags`."""

    code: int
    type: int
    length: int
    value: Any
    first_page_only: bool = True


def write(file: BinaryIO, pictures: list[Picture]) -> None:
    """Write a page for each image of each picture."""
    import tifffile

    layouts = [layout_for(picture) for picture in pictures]
    variant = _choose_variant(pictures, layouts)
    byte_order: Any = variant.byte_order
    with tifffile.TiffWriter(file, byteorder=byte_order, bigtiff=variant.is_bigtiff, ome=False) as writer:
        for picture, layout in zip(pictures, layouts, strict=True):
            writer.write(
                _arranged(picture, layout),
                **_storage_arguments(picture, layout, variant),
                **_tag_arguments(layout, variant),
            )
    _append_inner_directories(file, layouts, variant)


def _choose_variant(pictures: list[Picture], layouts: list[PageLayout]) -> TiffVariant:
    """Return the input's variant, unless the output cannot be written in that."""
    variant = layouts[0].variant
    # tifffile swaps bytes before it packs them, which garbles a big-endian file.
    if any(layout.packed_bits and layout.packed_bits > 8 for layout in layouts):
        variant = variant._replace(byte_order="<")
    is_large = sum(picture.samples.nbytes for picture in pictures) > _MAX_CLASSIC_BYTES
    if is_large and not layouts[0].has_one_directory:  # which needs no offset past its first image
        variant = variant._replace(is_bigtiff=True)
    return variant


def _arranged(picture: Picture, layout: PageLayout) -> np.ndarray:
    """Return a picture's samples with the axes that tifffile expects for a layout."""
    pages = picture.samples
    if layout.depth > 1:
        pages = pages.reshape(-1, layout.depth, *pages.shape[1:])
    if picture.channels == 1:
        pages = pages[..., 0]
    elif layout.is_planar:
        pages = np.moveaxis(pages, -1, 1)
    return pages[0] if len(pages) == 1 else pages


def _storage_arguments(picture: Picture, layout: PageLayout, variant: TiffVariant) -> dict[str, Any]:
    """Return the arguments that tell tifffile how to store the samples."""
    compression = Compression.NONE if layout.packed_bits else layout.compression  # tifffile cannot do both
    planar_configuration = None
    if picture.channels > 1:
        planar_configuration = PlanarConfiguration.SEPARATE if layout.is_planar else PlanarConfiguration.INTERLEAVED
    return {
        "photometric": layout.photometric,
        "planarconfig": planar_configuration,
        "extrasamples": layout.extra_samples or None,
        "compression": compression,
        "compressionargs": {"level": _DEFLATE_LEVEL} if compression in DEFLATE_COMPRESSIONS else None,
        "predictor": layout.has_predictor and _can_predict(compression, picture.samples.dtype, variant),
        "bitspersample": layout.packed_bits,
        "tile": layout.tile,
        "volumetric": layout.depth > 1,
        "colormap": layout.colormap if layout.photometric == Photometric.PALETTE else None,
        "subfiletype": layout.subfile_type,
        "subifds": layout.reduced_copies or None,
        "truncate": layout.has_one_directory,
    }


def _can_predict(compression: int, dtype: np.dtype, variant: TiffVariant) -> bool:
    if compression not in COMPRESSIONS_WITH_PREDICTOR:
        return False
    if dtype.kind == "f":  # tifffile swaps big-endian floats after predicting them, and other libraries before
        return variant.byte_order == "<"
    return dtype.kind in "iu" and dtype.itemsize <= _MAX_PREDICTED_INTEGER_BYTES


def _tag_arguments(layout: PageLayout, variant: TiffVariant) -> dict[str, Any]:
    """Return the arguments that make tifffile write a layout's tags, and none of its own."""
    description = _text_of(layout.tags, DESCRIPTION)
    extra_tags = []
    if layout.more_descriptions:  # tifffile writes a tag twice only if it has written none of that code itself
        for text in (description or b"", *layout.more_descriptions):
            extra_tags.append(_ExtraTag(code=DESCRIPTION, type=ASCII, length=0, value=text))
        description = None
    for code, tag in layout.tags.items():
        if code not in _TAGS_AS_ARGUMENTS:
            extra_tags.append(_extra_tag(code, tag, variant))
    # ImageJ gives a LUT to grey images of 16 bits or floats, for which tifffile does not take one.
    if layout.colormap is not None and layout.photometric != Photometric.PALETTE:
        entries = layout.colormap.ravel().tolist()
        extra_tags.append(
            _ExtraTag(code=COLORMAP, type=SHORT, length=len(entries), value=entries, first_page_only=False)
        )
    return {
        "metadata": None,
        "description": description,
        "software": _text_of(layout.tags, exif.SOFTWARE) or False,
        "extratags": extra_tags,
        **_resolution_arguments(layout.tags),
    }


def _text_of(tags: Directory, code: int) -> bytes | None:
    text = bytes_of(tags, code)
    return None if text is None else text.rstrip(b"\0")


def _resolution_arguments(tags: Directory) -> dict[str, Any]:
    """Return tifffile's arguments for the resolution, or none if its tags are missing or malformed."""
    fractions = []
    for code in (exif.X_RESOLUTION, exif.Y_RESOLUTION):
        tag = tags.get(code)
        if not isinstance(tag, Tag) or tag.type != RATIONAL or not tag.numbers[:2].all():
            return {}
        fractions.append(tuple(tag.numbers[:2].tolist()))
    unit: int = ResolutionUnit.INCH  # TIFF's default
    unit_tag = tags.get(exif.RESOLUTION_UNIT)
    if isinstance(unit_tag, Tag) and unit_tag.numbers[0] in list(ResolutionUnit):
        unit = int(unit_tag.numbers[0])
    return {"resolution": fractions, "resolutionunit": unit}


def _extra_tag(code: int, tag: Tag | Directory, variant: TiffVariant) -> _ExtraTag:
    if isinstance(tag, dict):
        return _ExtraTag(code=_placeholder_code(code), type=_pointer_type(variant), length=1, value=0)
    if tag.numbers.itemsize == 1:
        field_type = ASCII if tag.type == UTF8 else tag.type  # tifffile does not know UTF8
        return _ExtraTag(code=code, type=field_type, length=tag.length, value=tag.numbers.tobytes())
    numbers = tag.numbers.tolist()
    return _ExtraTag(code=code, type=tag.type, length=tag.length, value=numbers[0] if len(numbers) == 1 else numbers)


def _placeholder_code(pointer_code: int) -> int:
    return pointer_code - 1


def _pointer_type(variant: TiffVariant) -> int:
    return LONG8 if variant.is_bigtiff else LONG


def _append_inner_directories(file: BinaryIO, layouts: list[PageLayout], variant: TiffVariant) -> None:
    """Append the directories that pages point to, and turn each placeholder into its pointer."""
    inner_by_page = [_inner_directories(layout.tags) for layout in layouts]
    if not any(inner_by_page):
        return
    placeholders = []
    with open_tiff(file) as tiff:
        # A stack that is one picture has many pages, of which the first has the tags.
        for page, directories in zip(every_page(tiff), inner_by_page, strict=False):
            for code, directory in directories.items():
                placeholders.append((page.tags[_placeholder_code(code)].offset, code, directory))

    for entry_offset, code, directory in placeholders:
        end = file.seek(0, io.SEEK_END)
        file.write(bytes(end % 2))  # a directory starts at an even offset
        start = file.tell()
        file.write(write_directory(directory, start, variant))
        file.seek(entry_offset)
        file.write(variant.entry.pack(code, _pointer_type(variant), 1, struct.pack(variant.offset_format, start)))


def _inner_directories(tags: Directory) -> dict[int, Directory]:
    return {code: tag for code, tag in tags.items() if isinstance(tag, dict)}
