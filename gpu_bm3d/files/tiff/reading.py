"""A TIFF's pages as pictures."""

import json
import math
import re
import struct
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from .. import exif, iptc
from ..directories import Directory, Tag, TiffVariant, bytes_of, read_directory
from ..errors import DamageError, FileError
from ..file_format import Size
from ..palettes import is_lut
from ..picture import CHANNELS_OF_MODEL, NoData, Picture, StackAxis
from .decoding import Decoder
from .pages import (
    DESCRIPTION,
    LAB,
    MASK,
    NO_DATA,
    ONLY_IN_TIFF,
    PALETTE,
    PHOTOMETRIC,
    POINTING_INSIDE,
    YCBCR,
    Page,
    every_page,
    open_tiff,
    resolution_of,
)

_LOSSLESS = (1, 5, 8, 32773, 32946, 34925, 50000)  # none, LZW, deflate, PackBits, LZMA, Zstandard
_RAW = (32803, 34892)  # a camera's mosaic, or its linear colours
_LONGEST_EXIF_TAG = 1 << 14


def _one_stack(tiff: Any) -> Any:
    """Return the series if the images must stay back to back: ImageJ's, or many behind one directory."""
    if not tiff.pages:
        raise DamageError("it ends before its first image")
    if tiff.is_imagej or len(tiff.pages) == 1:
        series, page = tiff.series[0], tiff.pages[0]
        if series.size > page.size * len(tiff.pages) or (tiff.is_imagej and series.size == page.size * len(tiff.pages)):
            return series
    return None


def _check_whole(tiff: Any, stack: Any) -> None:
    """Raise if the file is cut off. tifffile would log that, and give what is there."""
    handle, page = tiff.filehandle, tiff.pages[0]
    handle.seek(tiff.pages.next_page_offset)
    goes_on = struct.unpack(tiff.tiff.offsetformat, handle.read(tiff.tiff.offsetsize))[0]
    if any(not 0 < len(each.dataoffsets) == len(each.databytecounts) for each in every_page(tiff.pages)):
        raise DamageError("one of its pages does not say where its pixels are")
    ends = (
        start + size
        for each in every_page(tiff.pages)
        for start, size in zip(each.dataoffsets, each.databytecounts, strict=True)
    )
    promised = (tiff.imagej_metadata or {}).get("images", 0)
    present = len(tiff.pages) if stack is None else stack.size // page.size
    if goes_on or max(ends) > handle.size or (promised > present * page.samplesperpixel):
        raise DamageError("it ends before its last image")


def measure(file: BinaryIO) -> Size:
    """Return what the directories say."""
    with open_tiff(file) as tiff:
        stack = _one_stack(tiff)
        pages = (
            [(page, 1) for page in every_page(tiff.pages)]
            if stack is None
            else [(stack.keyframe, stack.size // stack.keyframe.size)]
        )
        return Size(
            sum(count * page.size // page.samplesperpixel for page, count in pages),
            sum(count * page.nbytes * (3 if page.photometric == PALETTE else 1) for page, count in pages),
        )


def _axes(tiff: Any) -> tuple[tuple[str, int], ...]:
    """Return the order of the pages, as far as a description gives it."""
    text = tiff.pages[0].description
    if found := re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", text):
        orders = set()
        for element in found:
            named = dict(re.findall(r"""(\w+)=["']([^"']*)""", element))
            sizes = {name: int(named.get(f"Size{name}", 1)) for name in "TZC"}
            sizes["C"] = max(1, sizes["C"] // tiff.pages[0].samplesperpixel)
            orders.add(tuple((name, sizes[name]) for name in named.get("DimensionOrder", "")[:1:-1] if name in sizes))
        return (("series", len(found)), *orders.pop()) if len(orders) == 1 else ()
    if tiff.is_imagej or tiff.is_shaped or tiff.is_lsm or tiff.is_stk:
        series = tiff.series[0]
        return tuple((name, side) for name, side in zip(series.axes, series.shape, strict=True) if name not in "YXS")
    return ()


def _apply_palette(picture: Picture, page: Any, own: Page) -> None:
    """Keep measured values and labels as they are. Only a list of colours is looked up."""
    palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
    if page.bitspersample > 8 or page.parent.is_imagej or "<OME" in page.parent.pages[0].description or is_lut(palette):
        picture.own_names.append("LUT")
    elif page.is_geotiff or NO_DATA in own.tags:
        picture.kept = picture.samples.shape[3]
        picture.own_names.append("colours of its classes")
        picture.notes.append("it is a map of classes, which are left as they are")
    else:
        colours = palette.astype(np.uint8)[picture.samples[..., 0].astype(int)]
        picture.samples = np.concatenate([colours, picture.samples[..., 1:]], axis=3)
        picture.model, picture.max_sample, picture.kept = "rgb", None, picture.samples.shape[3] - 3
        own.photometric, own.colormap, own.bits, own.planar = PHOTOMETRIC["rgb"], None, None, False
        with suppress(ValueError, TypeError):
            if "shape" in json.loads(page.description):  # which no longer holds
                del own.tags[DESCRIPTION]


def _describe(picture: Picture, page: Any, tags: Directory) -> None:
    """Offer the page's metadata to other formats."""
    picture.icc = bytes_of(tags, exif.ICC_TAG)
    picture.xmp = bytes_of(tags, exif.XMP_TAG)
    picture.photoshop = iptc.in_tags(tags)
    picture.dpi = resolution_of(page)
    elsewhere = {exif.ICC_TAG, exif.XMP_TAG, iptc.RECORD_TAG, iptc.RESOURCES_TAG}.union(*ONLY_IN_TIFF.values())
    long = {code for code, tag in tags.items() if isinstance(tag, Tag) and tag.numbers.nbytes > _LONGEST_EXIF_TAG}
    layouts = page.is_shaped or page.is_imagej or "<OME" in page.description
    shared = {
        code: tag
        for code, tag in tags.items()
        if code not in elsewhere | long and not (code == DESCRIPTION and layouts)
    }
    picture.exif = exif.build(shared) if shared.keys() - {282, 283, 296, 305} else None
    with suppress(ValueError):
        value = float((bytes_of(tags, NO_DATA) or b"").strip(b"\0 ").replace(b",", b"."))
        picture.no_data = NoData.only(value)


def _further_descriptions(file: BinaryIO, page: Any) -> list[bytes]:
    texts = []
    for tag in page.tags.getall(DESCRIPTION, [])[1:]:
        file.seek(tag.valueoffset)
        texts.append(file.read(tag.count))
    return texts


def _picture(file: BinaryIO, page: Any, samples: np.ndarray) -> Picture:
    layout = TiffVariant(page.parent.byteorder, page.parent.is_bigtiff)
    tags = read_directory(file, page.offset, layout, exif.STORAGE.union(*POINTING_INSIDE.values()))
    packed = (
        samples.dtype.kind == "u" and isinstance(page.bitspersample, int) and page.bitspersample < 8 * samples.itemsize
    )
    same = page.compression in _LOSSLESS
    own = Page(
        tags=tags,
        photometric=PHOTOMETRIC["rgb"] if page.photometric == YCBCR else page.photometric,
        extra_samples=tuple(page.extrasamples),
        planar=page.planarconfig == 2 and page.samplesperpixel > 1,
        compression=page.compression if same else Page.compression,
        predicted=not same or page.predictor != 1,
        tile=page.tile,
        depth=page.imagedepth,
        bits=page.bitspersample if packed else None,
        colormap=page.colormap,
        subfile_type=page.subfiletype,
        reduced_copies=len(page.subifds or ()),
        more_descriptions=_further_descriptions(file, page),
        dtype=samples.dtype,
        layout=layout,
        one_directory=(
            len(samples) > page.imagedepth and len(page.parent.pages) == 1 and (page.is_imagej or page.is_shaped)
        ),
    )
    model = ({PALETTE: "grey"} | {code: name for name, code in PHOTOMETRIC.items()}).get(own.photometric, "other")
    alphas = [i for i, meaning in enumerate(page.extrasamples) if meaning]  # one of no stated meaning is a band
    kept = len(page.extrasamples) - alphas[0] if alphas else 0
    if page.photometric == LAB[0]:
        kept = samples.shape[3] - 1  # CIELAB's a and b are signed bytes in an unsigned array
    if samples.dtype == bool or page.photometric == MASK or page.subfiletype & 4:
        kept = samples.shape[3]
    if model != "other" and (samples.shape[3] - len(alphas) != CHANNELS_OF_MODEL[model] or len(alphas) > 1):
        model = "other"
    peak = 2**page.bitspersample - 1 if packed or samples.dtype == bool else None
    picture = Picture(
        samples, model, kept=kept, max_sample=peak, premultiplied=1 in page.extrasamples[:1], own={"page": own}
    )
    if page.photometric == PALETTE and page.colormap is not None:
        _apply_palette(picture, page, own)
    _describe(picture, page, tags)
    return picture


def _check_kind(page: Any) -> None:
    if page.photometric in _RAW:
        raise FileError("it holds a camera's raw data; if it is a raw file, give it its own suffix, such as .dng")
    if page.photometric > LAB[-1]:
        name = getattr(page.photometric, "name", page.photometric)
        raise FileError(f"its colour model, {name}, is not read; convert it to grey or RGB")
    if page.dtype is None:
        raise FileError(f"its samples, of {page.bitspersample} bits, are of a type that is not read; save it as floats")
    if page.dtype.kind == "c":
        raise FileError("it holds complex numbers; save the real and imaginary parts, or the magnitude, apart")


def read(file: BinaryIO) -> list[Picture]:
    """Return a picture for each page, or one for a stack that must stay back to back."""
    with open_tiff(file) as tiff:
        stack, decoder, pictures = _one_stack(tiff), Decoder(tiff), []
        _check_whole(tiff, stack)
        for page, source in [(stack.keyframe, stack)] if stack else ((each, each) for each in every_page(tiff.pages)):
            _check_kind(page)
            pictures.append(_picture(file, page, decoder.decode(page, source)))
        axes = _axes(tiff)
        for picture in pictures:
            picture.axes = tuple(StackAxis(*axis) for axis in axes) if math.prod(side for _, side in axes) > 1 else ()
            picture.no_data = picture.no_data or pictures[0].no_data  # reduced copies do not repeat it
        return pictures
