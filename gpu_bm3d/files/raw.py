"""Cameras' raw files, through LibRaw. The mosaic is denoised as the sensor gave it, and then developed."""

import io
import re
from typing import Any, BinaryIO

import numpy as np

from . import exif, failures, iptc
from .directories import Directory, bytes_of
from .errors import FileError
from .file_format import Format, Requirement, Size
from .inventory import EXIF, THUMBNAIL, XMP, Inventory
from .mosaics import to_channels, to_mosaics
from .picture import Picture, from_pixels

SUFFIXES = ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .iiq .kdc .mos .mrw .nef .nrw .orf .pef .raf .rw2 .sr2 .srw".split()
# Tags of the first directory that stay true: the caption, the camera and its settings, dates, names, ratings and place.
_OF_THE_PHOTOGRAPH = (
    *(269, 270, 271, 272, 282, 283, 285, 296, 306, 315, 316, 18246, 18249, 33432, 34665, 34853),
    *(33434, 33437, 34850, 34855, 34858, 36867, 36868, *range(37377, 37387), 37393, *range(40091, 40096)),
    *(50708, 50735, 50736, 50827),
)
# Tags that tell how to develop the mosaic, and are spent when that is done.
_SPENT = (33421, 33422, 37398, 37399, 41730, *range(50706, 50735), 50778, 50779, 50829, 50830)
_FIRST_STANDARD_TAG = 254  # Panasonic describes its sensor with lower ones
_SRGB_CURVE = 2.4, 12.92  # its power, and its slope near black
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:>|=["']))[2-8]""")
_LONGEST_HEADER = 1 << 20


def _measure(file: BinaryIO) -> Size:
    import rawpy

    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(file)
        except rawpy.LibRawFileUnsupportedError:
            raise FileError(
                "LibRaw knows no such raw file; if it is one, convert it to DNG, and if not, change its suffix"
            ) from None
        pixels = raw.sizes.raw_height * raw.sizes.raw_width
    return Size(pixels, 8 * pixels)


def _has_preview(data: bytes) -> bool:
    import rawpy

    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(io.BytesIO(data))
            raw.extract_thumb()
        except rawpy.LibRawError:
            return False
    return True


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    data = file.read()
    if tags := exif.parse(data):
        exif.list_tags(found, {code: tags[code] for code in tags if code >= _FIRST_STANDARD_TAG and code not in _SPENT})
    else:  # a maker's own container, in which every camera records its settings
        found.add(EXIF)
    if b"<x:xmpmeta" in data[:_LONGEST_HEADER]:
        found.add(XMP)
    if _has_preview(data):
        found.add(THUMBNAIL)
    return found


def _develop(raw: Any, tags: Directory) -> Picture:
    """Return sRGB in which the sensor's white is white. Nothing depends on the scene, so a series stays even."""
    from PIL import ImageCms

    pixels = raw.postprocess(
        use_camera_wb=raw.camera_whitebalance[0] > 0,  # where it has none, LibRaw would guess it from the scene
        no_auto_bright=True,
        adjust_maximum_thr=0,
        output_bps=16,
        gamma=_SRGB_CURVE,
    )
    picture = from_pixels(pixels, exif=exif.build({code: tags[code] for code in _OF_THE_PHOTOGRAPH if code in tags}))
    if picture.model == "rgb":
        picture.icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    if xmp := bytes_of(tags, exif.XMP_TAG):
        picture.xmp = _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)  # LibRaw has turned the pixels
    picture.photoshop = iptc.in_tags(tags)
    return picture


def _read(file: BinaryIO) -> list[Picture]:
    import rawpy

    data = file.read()
    raw: Any = rawpy.imread(io.BytesIO(data))
    mosaic = raw.raw_image_visible
    black = np.array(raw.black_level_per_channel, np.float32)
    if mosaic.ndim == 3:  # it has every colour at each pixel
        cells = mosaic[..., : raw.num_colors]
        black = black[: raw.num_colors]
    elif raw.num_colors == 1:
        cells = mosaic[..., None]
        black = black[:1]
    else:
        period = len(raw.raw_pattern)
        cells = to_channels(mosaic, period)
        black = black[raw.raw_colors_visible[:period, :period].ravel()]
    saturated = cells >= raw.white_level

    def develop(picture: Picture) -> Picture:
        values = np.where(saturated, cells, np.rint(picture.samples[0] + black).clip(0, 65535))  # highlights stay white
        if mosaic.ndim == 3 or raw.num_colors == 1:
            cells[...] = values
        else:
            mosaic[...] = to_mosaics(values, period, mosaic.shape)
        with raw, failures.reading("raw file"):
            return _develop(raw, exif.parse(data))

    return [Picture((cells - black)[None], "other", noise="poisson", develop=develop)]


RAW = Format(
    name="raw",
    suffixes=tuple(SUFFIXES),
    signature=None,
    measure=_measure,
    read=_read,
    write=None,
    inventory=_inventory,
    needs=Requirement(module="rawpy", extra="raw"),
)
