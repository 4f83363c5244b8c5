"""TIFF, page by page, each with its own layout and tags. That keeps OME and other descriptions true."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from . import exif
from .picture import COLOURS, FileError, Format, Picture, Size

_PHOTOMETRIC = {"inverted grey": 0, "grey": 1, "rgb": 2, "cmyk": 5}
_PALETTE, _MASK, _YCBCR, _LAB = 3, 4, 6, (8, 9, 10)
_LOSSLESS = (1, 5, 8, 32773, 32946, 34925, 50000)  # none, LZW, deflate, PackBits, LZMA, Zstandard
_DEFLATE, _XMP, _ICC = 8, 700, 34675
# Tags that tifffile writes itself, that describe an encoding, or that point into the old file.
_NOT_COPIED = {
    254, 255, 270, 280, 281, 282, 283, 288, 289, 292, 293, 296, 305, 320, 340, 341, 347, *range(512, 522),
    *range(529, 533), 33628, 33629, 33630, 33631, 34412, _ICC,
}  # fmt: skip


def _open(file: BinaryIO) -> Any:
    import tifffile

    file.seek(0)
    return tifffile.TiffFile(file, name="image.tif", is_ome=False)  # as OME, it would open the other files of a set


def _pages(tiff: Any) -> Iterator[Any]:
    """Yield every page, each followed by its reduced copies."""
    for page in tiff.pages:
        yield page.aspage()
        yield from page.aspage().pages or ()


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
        start + size for each in _pages(tiff) for start, size in zip(each.dataoffsets, each.databytecounts, strict=True)
    )
    promised = (tiff.imagej_metadata or {}).get("images", 0)
    present = len(tiff.pages) if stack is None else stack.size // page.size
    if goes_on or max(ends) > handle.size or (promised > present * page.samplesperpixel):
        raise EOFError("it ends before its last image")


def _measure(file: BinaryIO) -> Size:
    with _open(file) as tiff:
        stack = _one_stack(tiff)
        pages = (
            [(page, 1) for page in _pages(tiff)]
            if stack is None
            else [(stack.keyframe, stack.size // stack.keyframe.size)]
        )
        return Size(
            sum(count * page.size // page.samplesperpixel for page, count in pages),
            sum(count * page.nbytes * (3 if page.photometric == _PALETTE else 1) for page, count in pages),
        )


def _raw(page: Any, code: int) -> bytes | None:
    """Return the bytes of a tag's value."""
    if code not in page.tags:
        return None
    page.parent.filehandle.seek(page.tags[code].valueoffset)
    return page.parent.filehandle.read(page.tags[code].valuebytecount)


def _writing_options(page: Any) -> dict[str, Any]:
    """Return the arguments with which tifffile writes a page like this one."""
    import tifffile

    bilevel, same = page.bitspersample == 1, page.compression in _LOSSLESS
    description, software = (_raw(page, code) for code in (270, 305))
    options = {
        "photometric": page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "compression": page.compression if same else _DEFLATE,
        "predictor": same and page.compression != 1 and page.predictor != 1 and not bilevel and page.predictor,
        "tile": page.tile,
        "volumetric": page.imagedepth > 1,
        "colormap": page.colormap,
        "subfiletype": page.subfiletype,
        "subifds": len(page.subifds or ()) or None,
        "description": description and description.rstrip(b"\0"),
        "software": software.rstrip(b"\0") if software else False,
        "extratags": [
            (tag.code, tag.dtype, tag.count, tag.astuple()[3], True)
            for tag in page.tags
            if tag.code not in _NOT_COPIED and tag.code not in tifffile.TIFF.TAG_FILTERED and tag.dtype not in (13, 18)
        ],
    }
    if page.dtype.kind == "u" and page.bitspersample < 8 * page.dtype.itemsize:
        options |= {"bitspersample": page.bitspersample, "compression": 1, "predictor": False}  # packed bits stay plain
    if 282 in page.tags and 283 in page.tags and all(page.tags[code].value[1] for code in (282, 283)):
        options |= {"resolution": (page.tags[282].value, page.tags[283].value), "resolutionunit": page.resolutionunit}
    return options


def _picture(file: BinaryIO, page: Any, data: np.ndarray) -> Picture:
    if data.dtype.kind not in "biuf" or page.photometric > _LAB[-1]:
        raise FileError("it holds complex numbers or a camera's raw mosaic; develop it to a grey or colour image first")
    separate, depth, height, width, together = page.shaped
    samples = np.moveaxis(data.reshape(-1, separate, depth, height, width, together), 1, -1)
    samples, options = samples.reshape(-1, height, width, separate * together), _writing_options(page)
    peak = 2**page.bitspersample - 1 if "bitspersample" in options or data.dtype == bool else None

    if page.photometric == _YCBCR and page.compression in (6, 7, 33007, 34892):  # the JPEG decoder gave RGB
        options["photometric"] = _PHOTOMETRIC["rgb"]
    elif page.photometric == _PALETTE and not page.parent.is_imagej:  # ImageJ's palettes only display intensities
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        colours = palette.astype(np.uint8)[samples[..., 0].astype(int)]
        samples, peak = np.concatenate([colours, samples[..., 1:]], axis=3), None
        options |= {"photometric": _PHOTOMETRIC["rgb"], "planarconfig": 1}
        options |= dict.fromkeys(("colormap", "bitspersample", "description"))

    models = {_PALETTE: "grey"} | {code: name for name, code in _PHOTOMETRIC.items()}
    model = models.get(options["photometric"], "other")
    # An extra sample of no stated meaning is a band.
    alphas = [i for i, meaning in enumerate(page.extrasamples) if meaning]
    kept = len(page.extrasamples) - alphas[0] if alphas else 0
    if page.photometric in _LAB[:1]:
        kept = samples.shape[3] - 1  # CIELAB's a and b are signed bytes in an unsigned array
    if data.dtype == bool or page.photometric == _MASK:
        kept = samples.shape[3]
    picture = Picture(samples, model, kept, peak, icc=_raw(page, _ICC), xmp=_raw(page, _XMP))
    if model != "other" and samples.shape[3] - len(alphas) != COLOURS[model]:
        picture.model = "other"
    if any(code in page.tags for code in (exif.ORIENTATION, *exif.TEXT_TAGS[:2], *exif.DIRECTORIES)):
        picture.exif = exif.from_tiff(file, page.offset)
    if "resolution" in options and page.resolutionunit in (2, 3):
        picture.dpi = page.get_resolution(2)
    picture.own = {"page": options, "file": {"byteorder": page.parent.byteorder, "bigtiff": page.parent.is_bigtiff}}
    picture.own["truncate"] = len(samples) > depth and len(page.parent.pages) == 1
    picture.own["depth"] = depth
    return picture


def _read(file: BinaryIO) -> list[Picture]:
    with _open(file) as tiff:
        stack = _one_stack(tiff)
        _check_whole(tiff, stack)
        if stack is not None:
            return [_picture(file, stack.keyframe, stack.asarray())]
        return [_picture(file, page, page.asarray()) for page in _pages(tiff)]


def _new_options(picture: Picture) -> dict[str, Any]:
    """Return the writing arguments for a picture from another format."""
    tags, count = exif.parse(picture.exif), picture.samples.shape[3]
    bands = count - picture.kept - COLOURS.get(picture.model, 1)
    texts = [(code, 2, 0, str(tags[code]).encode(), True) for code in exif.TEXT_TAGS if code in tags and code != 305]
    numbers = [(exif.ORIENTATION, 3, 1, tags[exif.ORIENTATION], True)] if exif.ORIENTATION in tags else []
    return {
        "photometric": _PHOTOMETRIC.get(picture.model, 1),
        "planarconfig": 1 if count > 1 else None,
        "extrasamples": [0] * bands + [2] * picture.kept or None,
        "compression": _DEFLATE,
        "software": str(tags[305]).encode() if 305 in tags else False,
        "extratags": texts + numbers + ([(_XMP, 1, len(picture.xmp), picture.xmp, True)] if picture.xmp else []),
    } | ({"resolution": picture.dpi, "resolutionunit": 2} if picture.dpi else {})


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import tifffile

    layout: Any = dict(pictures[0].own.get("file", {}))
    truncate = pictures[0].own.get("truncate", False)
    big = layout.get("bigtiff") or (sum(picture.samples.nbytes for picture in pictures) > 3.5e9 and not truncate)
    directories = {code: tags for code, tags in exif.parse(pictures[0].exif).items() if code in exif.DIRECTORIES}
    with tifffile.TiffWriter(file, **layout | {"bigtiff": bool(big)}, ome=False) as writer:
        for i, picture in enumerate(pictures):
            options = dict(picture.own.get("page") or _new_options(picture))
            if i == 0:
                spare = [(code - 1, 16 if big else 4, 1, 0, True) for code in directories]
                options["extratags"] = [*options["extratags"], *spare]
            data = picture.samples.reshape(-1, picture.own.get("depth", 1), *picture.samples.shape[1:])
            data = np.moveaxis(data, -1, 1) if options["planarconfig"] == 2 else data
            data = data[..., 0] if options["planarconfig"] is None else data
            data = data if options.get("volumetric") else data.squeeze(2 if options["planarconfig"] == 2 else 1)
            if picture.icc:
                options["extratags"] = [*options["extratags"], (_ICC, 7, len(picture.icc), picture.icc, True)]
            writer.write(data[0] if len(data) == 1 else data, metadata=None, truncate=truncate, **options)
    if directories:
        with _open(file) as written:
            exif.attach(file, written.pages[0], directories)


TIFF = Format(
    "tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\x00|MM\x00[*+]", _measure, _read, _write,
    models=(*COLOURS, "other"), stacks=True,
)  # fmt: skip
