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

_SUFFIXES = ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .iiq .kdc .mos .mrw .nef .nrw .orf .pef .raf .rw2 .sr2 .srw"

# Tags of the first directory that stay true of the developed image.
_CARRIED_TAGS = (
    269, 270, 285,         # DocumentName, ImageDescription, PageName
    271, 272, 316,         # Make, Model, HostComputer
    282, 283, 296,         # XResolution, YResolution, ResolutionUnit
    306, 34858,            # DateTime, TimeZoneOffset
    36867, 36868,          # DateTimeOriginal, DateTimeDigitized
    315, 33432,            # Artist, Copyright
    18246, 18249,          # Rating, RatingPercent
    34665, 34853,          # the directories of Exif and GPS
    33434, 33437,          # ExposureTime, FNumber
    34850, 34855,          # ExposureProgram, ISOSpeedRatings
    *range(37377, 37387),  # ShutterSpeedValue to FocalLength
    37393, 50827,          # ImageNumber, OriginalRawFileName
    *range(40091, 40096),  # XPTitle to XPSubject
    50708, 50735, 50736,   # UniqueCameraModel, CameraSerialNumber, LensInfo
)  # fmt: skip
# Tags that tell how to develop the mosaic. Once that is done, nothing is lost with them.
_DEVELOPMENT_TAGS = (
    33421, 33422, 41730,   # CFARepeatPatternDim, and CFAPattern as TIFF/EP and Exif have it
    37398, 37399,          # TIFFEPStandardID, SensingMethod
    *range(50706, 50735),  # DNGVersion to LinearResponseLimit
    50778, 50779,          # CalibrationIlluminant1, CalibrationIlluminant2
    50829, 50830,          # ActiveArea, MaskedAreas
)  # fmt: skip
_FIRST_STANDARD_TAG = 254  # Panasonic describes its sensor with lower ones

_SRGB_GAMMA = (2.4, 12.92)  # as LibRaw takes a curve: its power, and its slope near black
_BYTES_PER_PIXEL = 8  # LibRaw develops into four channels of 16 bits
_XMP_SEARCH_BYTES = 1 << 20  # of a file's start
_TURNED_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:>|=["']))[2-8]""")  # as an element or an attribute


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
    return Size(pixels=pixels, bytes=_BYTES_PER_PIXEL * pixels)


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
    tags = exif.parse(data)
    if tags:
        codes = [code for code in tags if code >= _FIRST_STANDARD_TAG and code not in _DEVELOPMENT_TAGS]
        exif.list_tags(found, {code: tags[code] for code in codes})
    else:  # a maker's own container, in which every camera records its settings
        found.add(EXIF)
    if b"<x:xmpmeta" in data[:_XMP_SEARCH_BYTES]:
        found.add(XMP)
    if _has_preview(data):
        found.add(THUMBNAIL)
    return found


class _Sensor:
    """The samples in LibRaw's buffer, as ``(height, width, channels)`` with a black level for each channel."""

    def __init__(self, raw: Any) -> None:
        self._buffer = raw.raw_image_visible
        self._period = 0  # of the mosaic's pattern, if there is one
        black_by_colour = np.array(raw.black_level_per_channel, np.float32)
        if self._buffer.ndim == 3:  # every colour at each pixel
            self._channels = self._buffer[..., : raw.num_colors]
            self._black = black_by_colour[: raw.num_colors]
        elif raw.num_colors == 1:
            self._channels = self._buffer[..., None]
            self._black = black_by_colour[:1]
        else:
            self._period = len(raw.raw_pattern)
            pattern = raw.raw_colors_visible[: self._period, : self._period]
            self._channels = to_channels(self._buffer, self._period)
            self._black = black_by_colour[pattern.ravel()]
        self._is_saturated = self._channels >= raw.white_level

    def signal(self) -> np.ndarray:
        """Return the samples less their black level, as new floats that are proportional to the light."""
        return self._channels - self._black

    def replace_signal(self, signal: np.ndarray) -> None:
        """Write a denoised signal into LibRaw's buffer. Saturated samples stay, so that highlights get no tint."""
        samples = np.rint(signal + self._black).clip(0, np.iinfo(np.uint16).max)
        samples = np.where(self._is_saturated, self._channels, samples)
        if self._period:
            self._buffer[...] = to_mosaics(samples, self._period, self._buffer.shape)
        else:
            self._channels[...] = samples  # which are a view of the buffer


def _develop_to_srgb(raw: Any, tags: Directory) -> Picture:
    """Return 16-bit sRGB whose peak is the sensor's. Nothing depends on the scene, so a series stays even."""
    from PIL import ImageCms

    pixels = raw.postprocess(
        use_camera_wb=raw.camera_whitebalance[0] > 0,  # where it has none, LibRaw would guess it from the scene
        no_auto_bright=True,
        adjust_maximum_thr=0,  # or else LibRaw lowers the white level to the scene's brightest sample
        output_bps=16,
        gamma=_SRGB_GAMMA,
    )
    carried_tags = {code: tags[code] for code in _CARRIED_TAGS if code in tags}
    picture = from_pixels(pixels, exif=exif.build(carried_tags), photoshop=iptc.in_tags(tags))
    if picture.model == "rgb":
        picture.icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    xmp = bytes_of(tags, exif.XMP_TAG)
    if xmp:
        picture.xmp = _TURNED_XMP_ORIENTATION.sub(rb"\g<1>1", xmp)  # LibRaw has turned the pixels
    return picture


def _read(file: BinaryIO) -> list[Picture]:
    import rawpy

    data = file.read()
    raw = rawpy.imread(io.BytesIO(data))
    sensor = _Sensor(raw)

    def develop(denoised: Picture) -> Picture:
        sensor.replace_signal(denoised.samples[0])
        with raw, failures.reading("raw file"):
            return _develop_to_srgb(raw, exif.parse(data))

    return [Picture(samples=sensor.signal()[None], model="other", noise="poisson", develop=develop)]


RAW = Format(
    name="raw",
    suffixes=tuple(_SUFFIXES.split()),
    signature=None,
    measure=_measure,
    read=_read,
    write=None,
    inventory=_inventory,
    needs=Requirement(module="rawpy", extra="raw"),
)
