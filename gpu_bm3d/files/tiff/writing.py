"""Pictures as a TIFF's pages, in layouts that other readers know."""

import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .. import exif, iptc
from ..directories import ASCII, UNDEFINED, Directory, Tag, TiffVariant, bytes_of, write_directory
from ..picture import CHANNELS_OF_MODEL, Picture
from .pages import DEFLATE, DESCRIPTION, NO_DATA, PALETTE, PHOTOMETRIC, RANGES, Page, every_page, open_tiff

_PREDICTING = (5, 8, 32946, 34925, 50000)
_OME_TYPES = {"float32": "float", "float64": "double"}


def _new_page(picture: Picture) -> Page:
    """Return the page for a picture from another format."""
    tags, record = exif.parse(picture.exif), iptc.in_resources(picture.photoshop or b"")
    for code, kind, data in (
        (exif.ICC_TAG, UNDEFINED, picture.icc),
        (exif.XMP_TAG, 1, picture.xmp),
        (iptc.RESOURCES_TAG, 1, picture.photoshop),
        (iptc.RECORD_TAG, UNDEFINED, record),
    ):
        tags |= {code: Tag.of(kind, data)} if data else {}
    if picture.dpi and 282 not in tags:
        tags |= {
            code: Tag.of(5, [min(round(each * 1000), 2**32 - 1), 1000])
            for code, each in zip((282, 283), picture.dpi, strict=True)
        }
        tags[296] = Tag.of(3, [2])
    bands = picture.samples.shape[3] - picture.kept - CHANNELS_OF_MODEL.get(picture.model, 1)
    return Page(tags, PHOTOMETRIC.get(picture.model, 1), (0,) * bands + (2,) * picture.kept if bands >= 0 else ())


def _retyped(description: bytes, dtype: np.dtype) -> bytes:
    """Return OME's or ImageJ's description for samples of another type."""
    name = _OME_TYPES.get(dtype.name, dtype.name).encode()
    text = re.sub(rb"""(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type=["'])\w+""", rb"\g<1>" + name, description)
    text = re.sub(rb"""\sSignificantBits=["']\d+["']""", b"", text)
    if text.startswith(b"ImageJ=") and dtype.kind != "f":
        text = re.sub(rb"(?m)^(min|max)=.*\n", b"", text)
    return text


def _at_new_depth(page: Page, picture: Picture) -> Page:
    """Rewrite what names the samples' type, and drop what gives their old range."""
    dtype = picture.samples.dtype
    tags = {code: tag for code, tag in page.tags.items() if code not in RANGES}
    if description := bytes_of(tags, DESCRIPTION):
        tags[DESCRIPTION] = Tag.of(ASCII, _retyped(description, dtype))
    page = replace(page, more_descriptions=[_retyped(text, dtype) for text in page.more_descriptions])
    colormap, photometric = page.colormap, page.photometric
    if colormap is not None and dtype.kind == "f":
        colormap, photometric = None, PHOTOMETRIC["grey"] if photometric == PALETTE else photometric
        picture.notes.append("floats cannot have its LUT, which is not kept")
    elif colormap is not None and (photometric == PALETTE or colormap.shape[1] != 256):
        colormap = colormap[:, np.linspace(0, colormap.shape[1] - 1, 256**dtype.itemsize).round().astype(int)]
    return replace(page, tags=tags, bits=None, colormap=colormap, photometric=photometric)


def _page_for(picture: Picture) -> Page:
    page = picture.own.get("page") or _new_page(picture)
    if page.dtype and (page.dtype.name != picture.samples.dtype.name or (page.bits and not picture.max_sample)):
        page = _at_new_depth(page, picture)
    retyped = not page.dtype or (NO_DATA in page.tags and page.dtype.name != picture.samples.dtype.name)
    if picture.no_data and retyped:
        page = replace(page, tags=page.tags | {NO_DATA: Tag.of(ASCII, f"{picture.no_data[0]:.17g}\0".encode())})
    return page


def _options(page: Page, dtype: np.dtype, layout: TiffVariant) -> dict[str, Any]:
    """Return tifffile's arguments."""
    tags: dict[int, Any] = dict(page.tags)
    compression = 1 if page.bits else page.compression  # packed bits stay plain
    # tifffile swaps big-endian floats after predicting them, and others before.
    predicts = (dtype.kind in "iu" and dtype.itemsize <= 4) or (dtype.kind == "f" and layout.byte_order == "<")
    description, software = (
        tags.pop(code).numbers.tobytes().rstrip(b"\0") if code in tags else None for code in (DESCRIPTION, 305)
    )
    descriptions = []
    if page.more_descriptions:  # tifffile writes a tag twice only if it has written none of that code itself
        descriptions = [description or b"", *page.more_descriptions]
        description = None
    across, down, unit = (tags.pop(code, None) for code in (282, 283, 296))
    options = {
        "photometric": page.photometric,
        "extrasamples": page.extra_samples or None,
        "compression": compression,
        "compressionargs": {"level": 1} if compression in (DEFLATE, 32946) else None,  # 3% larger, and far quicker
        "predictor": bool(page.predicted and predicts and compression in _PREDICTING),
        "bitspersample": page.bits,
        "tile": page.tile,
        "volumetric": page.depth > 1,
        "colormap": page.colormap,
        "subfiletype": page.subfile_type,
        "subifds": page.reduced_copies or None,
        "description": description,
        "software": software or False,
        "extratags": [(DESCRIPTION, ASCII, 0, text, True) for text in descriptions]
        + [_extra_tag(code, tag, layout) for code, tag in tags.items()],
    }
    if across and down and all(each.type == 5 and each.numbers[:2].all() for each in (across, down)):
        resolution = [tuple(each.numbers[:2].tolist()) for each in (across, down)]
        options |= {
            "resolution": resolution,
            "resolutionunit": int(unit.numbers[0]) if unit and unit.numbers[0] in (1, 2, 3) else 2,
        }
    return options


def _extra_tag(code: int, tag: Tag | Directory, layout: TiffVariant) -> tuple:
    if isinstance(tag, dict):  # tifffile writes no pointers, so a spare tag takes the place of each
        return code - 1, 16 if layout.is_bigtiff else 4, 1, 0, True
    if tag.numbers.itemsize == 1:
        return code, ASCII if tag.type == 129 else tag.type, tag.length, tag.numbers.tobytes(), True
    numbers = tag.numbers.tolist()
    return code, tag.type, tag.length, numbers[0] if len(numbers) == 1 else numbers, True


def _attach(file: BinaryIO, pages: list[Page], layout: TiffVariant) -> None:
    """Append the directories that pages point to, and turn the spare tags into their pointers."""
    directories = [{code: tag for code, tag in page.tags.items() if isinstance(tag, dict)} for page in pages]
    if not any(directories):
        return
    with open_tiff(file) as tiff:
        written = zip(every_page(tiff.pages), directories, strict=False)
        spares = [(page.tags[code - 1].offset, code, tags) for page, own in written for code, tags in own.items()]
    for entry, code, tags in spares:
        file.write(bytes(file.seek(0, 2) % 2))
        start = file.tell()
        file.write(write_directory(tags, start, layout))
        file.seek(entry)
        file.write(layout.entry.pack(code, 16 if layout.is_bigtiff else 4, 1, struct.pack(layout.offset_format, start)))


def write(file: BinaryIO, pictures: list[Picture]) -> None:
    """Write a page for each image."""
    import tifffile

    pages = [_page_for(picture) for picture in pictures]
    large = sum(picture.samples.nbytes for picture in pictures) > 3.5e9 and not pages[0].one_directory
    # tifffile swaps bytes before it packs them, which garbles a big-endian file.
    layout = TiffVariant(
        "<" if any((page.bits or 0) > 8 for page in pages) else pages[0].layout.byte_order,
        pages[0].layout.is_bigtiff or large,
    )
    with tifffile.TiffWriter(file, byteorder=layout.byte_order, bigtiff=layout.is_bigtiff, ome=False) as writer:  # type: ignore[arg-type]
        for picture, page in zip(pictures, pages, strict=True):
            data, count = picture.samples, picture.samples.shape[3]
            data = data.reshape(-1, page.depth, *data.shape[1:]) if page.depth > 1 else data
            data = data[..., 0] if count == 1 else np.moveaxis(data, -1, 1) if page.planar else data
            planar = None if count == 1 else 2 if page.planar else 1
            options = _options(page, data.dtype, layout)
            writer.write(
                data[0] if len(data) == 1 else data,
                metadata=None,
                truncate=page.one_directory,
                planarconfig=planar,
                **options,
            )
    _attach(file, pages, layout)
