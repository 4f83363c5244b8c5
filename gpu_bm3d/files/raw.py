"""Cameras' raw files, through LibRaw. The mosaic is denoised as the sensor gave it, and then developed."""

import io
from typing import Any, BinaryIO

import numpy as np

from . import exif
from .picture import FileError, Format, Picture, Size, from_pixels

SUFFIXES = ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .iiq .kdc .mos .mrw .nef .nrw .orf .pef .raf .rw2 .sr2 .srw".split()
_OF_THE_PHOTOGRAPH = (271, 272, 306, 315, 33432, 34665, 34853)  # the rest of the first directory describes the mosaic


def _measure(file: BinaryIO) -> Size:
    import rawpy

    with rawpy.RawPy() as raw:
        try:
            raw.open_buffer(file)
        except rawpy.LibRawFileUnsupportedError:
            raise FileError("it is damaged, or LibRaw does not know its camera; convert it to DNG") from None
        pixels = raw.sizes.raw_height * raw.sizes.raw_width
    return Size(pixels, 8 * pixels)


def _read(file: BinaryIO) -> list[Picture]:
    import rawpy
    from PIL import ImageCms

    data = file.read()
    raw: Any = rawpy.imread(io.BytesIO(data))
    mosaic, black = raw.raw_image_visible, np.array(raw.black_level_per_channel, np.float32)
    if mosaic.ndim == 3:  # it has every colour at each pixel
        period, cells, black = 1, mosaic[..., : raw.num_colors], black[: raw.num_colors]
    else:  # each place in the repeating pattern is a channel
        period = len(raw.raw_pattern)
        padded = np.pad(mosaic, [(0, -side % period) for side in mosaic.shape], "reflect")
        cells = padded.reshape(len(padded) // period, period, -1, period).swapaxes(1, 2)
        cells, black = cells.reshape(*cells.shape[:2], -1), black[raw.raw_colors_visible[:period, :period].ravel()]
    saturated = cells >= raw.white_level

    def develop(picture: Picture) -> Picture:
        values = np.where(saturated, cells, np.rint(picture.samples[0] + black).clip(0, 65535))  # highlights stay white
        if mosaic.ndim == 3:
            mosaic[..., : values.shape[2]] = values
        else:
            whole = values.reshape(*values.shape[:2], period, period).swapaxes(1, 2).reshape(padded.shape)
            mosaic[...] = whole[: mosaic.shape[0], : mosaic.shape[1]]
        with raw:
            pixels = raw.postprocess(use_camera_wb=True, output_bps=16, gamma=(2.4, 12.92), auto_bright_thr=1e-4)
        tags = {code: tag for code, tag in exif.parse(data).items() if code in _OF_THE_PHOTOGRAPH}
        srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
        return from_pixels(pixels, icc=srgb if pixels.shape[2] == 3 else None, exif=exif.build(tags))

    return [Picture((cells - black)[None], "other", noise="poisson", develop=develop)]


RAW = Format("raw", tuple(SUFFIXES), None, _measure, _read, None, needs=("rawpy", "raw"))
