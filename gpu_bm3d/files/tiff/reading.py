"""A TIFF's pages as pictures."""

import json
import math
import re
import struct
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from .. import exif, iptc
from ..directories import Directory, Layout, Tag, read_directory
from ..picture import COLOURS, FileError, Picture, Size, is_display_table
from .decoding import Decoder
from .pages import (
    DESCRIPTION,
    ICC,
    IPTC,
    LAB,
    MASK,
    NO_DATA,
    PALETTE,
    PHOTOMETRIC,
    PHOTOSHOP,
    RANGES,
    XMP,
    YCBCR,
    Page,
    every_page,
    open_tiff,
)

_LOSSLESS = (1, 5, 8, 32773, 32946, 34925, 50000)  # none, LZW, deflate, PackBits, LZMA, Zstandard
_POINTING_INSIDE = {"MetaMorph's tags": (33628, 33629, 33630, 33631), "Zeiss's LSM tags": (34412,)}
_ONLY_IN_TIFF = {
    "georeferencing": (33550, 33922, 34264, 34735),
    "no-data value": (NO_DATA,),
    "ImageJ metadata": (50839,),
}
_LONGEST_EXIF_TAG = 1 << 14


def _one_stack(tiff: Any) -> Any:
    """Return the series if the images must stay back to back: ImageJ's, or many behind one directory."""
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
    ends = (
        start + size
        for each in every_page(tiff.pages)
        for start, size in zip(each.dataoffsets, each.databytecounts, strict=True)
    )
    promised = (tiff.imagej_metadata or {}).get("images", 0)
    present = len(tiff.pages) if stack is None else stack.size // page.size
    if goes_on or max(ends) > handle.size or (promised > present * page.samplesperpixel):
        raise EOFError("it ends before its last image")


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


def _bytes(tags: Directory, code: int) -> bytes | None:
    return tag.numbers.tobytes() if isinstance(tag := tags.get(code), Tag) else None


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
    if (
        page.bitspersample > 8
        or page.parent.is_imagej
        or "<OME" in page.parent.pages[0].description
        or is_display_table(palette)
    ):
        picture.own_names.append("display table")
    elif page.is_geotiff or NO_DATA in own.tags:
        picture.kept = picture.samples.shape[3]
        picture.own_names.append("colours of its classes")
        picture.notes.append("it is a map of classes, which are left as they are")
    else:
        colours = palette.astype(np.uint8)[picture.samples[..., 0].astype(int)]
        picture.samples = np.concatenate([colours, picture.samples[..., 1:]], axis=3)
        picture.model, picture.peak, picture.kept = "rgb", None, picture.samples.shape[3] - 3
        own.photometric, own.colormap, own.bits, own.planar = PHOTOMETRIC["rgb"], None, None, False
        with suppress(ValueError, TypeError):
            if "shape" in json.loads(page.description):  # which no longer holds
                del own.tags[DESCRIPTION]


def _describe(picture: Picture, page: Any, tags: Directory) -> None:
    """Offer the page's metadata to other formats."""
    picture.icc, picture.xmp, record = (_bytes(tags, code) for code in (ICC, XMP, IPTC))
    picture.photoshop = _bytes(tags, PHOTOSHOP) or (record and iptc.as_resources(record)) or None
    elsewhere = {ICC, XMP, IPTC, PHOTOSHOP, *RANGES, 50838}.union(*_ONLY_IN_TIFF.values())
    long = {code for code, tag in tags.items() if isinstance(tag, Tag) and tag.numbers.nbytes > _LONGEST_EXIF_TAG}
    layouts = page.is_shaped or page.is_imagej or "<OME" in page.description
    shared = {
        code: tag
        for code, tag in tags.items()
        if code not in elsewhere | long and not (code == DESCRIPTION and layouts)
    }
    picture.exif = exif.build(shared) if shared.keys() - {282, 283, 296, 305} else None
    picture.own_names += [name for name, codes in _ONLY_IN_TIFF.items() if tags.keys() & set(codes)]
    picture.own_names += [f"tag {code}" for code in sorted(long - elsewhere)]
    picture.own_names += ["description of its axes and units"] * (layouts and not page.is_shaped)
    with suppress(ZeroDivisionError):
        picture.dpi = page.get_resolution(2) if 282 in tags and page.resolutionunit in (2, 3) else None
    with suppress(ValueError):
        value = float((_bytes(tags, NO_DATA) or b"").strip(b"\0 ").replace(b",", b"."))
        picture.no_data = value, value


def _picture(file: BinaryIO, page: Any, samples: np.ndarray) -> Picture:
    layout = Layout(page.parent.byteorder, page.parent.is_bigtiff)
    dropped = {name: codes for name, codes in _POINTING_INSIDE.items() if any(code in page.tags for code in codes)}
    tags = read_directory(file, page.offset, layout, exif.STORAGE.union(*dropped.values()))
    packed = (
        samples.dtype.kind == "u" and isinstance(page.bitspersample, int) and page.bitspersample < 8 * samples.itemsize
    )
    same = page.compression in _LOSSLESS
    own = Page(
        tags, PHOTOMETRIC["rgb"] if page.photometric == YCBCR else page.photometric, tuple(page.extrasamples),
        page.planarconfig == 2 and page.samplesperpixel > 1, page.compression if same else Page.compression,
        not same or page.predictor != 1, page.tile, page.imagedepth, page.bitspersample if packed else None,
        page.colormap, page.subfiletype, len(page.subifds or ()),
        [str(tag.value).encode() for tag in page.tags.getall(DESCRIPTION, [])[1:]], samples.dtype, layout,
        len(samples) > page.imagedepth and len(page.parent.pages) == 1 and (page.is_imagej or page.is_shaped),
    )  # fmt: skip
    model = ({PALETTE: "grey"} | {code: name for name, code in PHOTOMETRIC.items()}).get(own.photometric, "other")
    alphas = [i for i, meaning in enumerate(page.extrasamples) if meaning]  # one of no stated meaning is a band
    kept = len(page.extrasamples) - alphas[0] if alphas else 0
    if page.photometric == LAB[0]:
        kept = samples.shape[3] - 1  # CIELAB's a and b are signed bytes in an unsigned array
    if samples.dtype == bool or page.photometric == MASK or page.subfiletype & 4:
        kept = samples.shape[3]
    if model != "other" and (samples.shape[3] - len(alphas) != COLOURS[model] or len(alphas) > 1):
        model = "other"
    peak = 2**page.bitspersample - 1 if packed or samples.dtype == bool else None
    picture = Picture(samples, model, kept, peak, 1 in page.extrasamples[:1], own={"page": own})
    picture.notes += [f"{name} point into the old file, and are not kept" for name in dropped]
    if page.photometric == PALETTE and page.colormap is not None:
        _apply_palette(picture, page, own)
    _describe(picture, page, tags)
    return picture


def read(file: BinaryIO) -> list[Picture]:
    """Return a picture for each page, or one for a stack that must stay back to back."""
    with open_tiff(file) as tiff:
        stack, decoder, pictures = _one_stack(tiff), Decoder(tiff), []
        _check_whole(tiff, stack)
        for page, source in [(stack.keyframe, stack)] if stack else ((each, each) for each in every_page(tiff.pages)):
            if page.dtype is None or page.dtype.kind not in "biuf" or page.photometric > LAB[-1]:
                raise FileError(
                    "it holds complex numbers or a camera's raw mosaic; make a grey or colour image of it first"
                )
            pictures.append(_picture(file, page, decoder.decode(page, source)))
        axes = _axes(tiff)
        for picture in pictures:
            picture.axes = axes if math.prod(side for _, side in axes) > 1 else ()
            picture.no_data = picture.no_data or pictures[0].no_data  # reduced copies do not repeat it
        return pictures
