"""Decode the pixel data of a data set, which may be a file's or an icon's, and store them again uncompressed."""

import math
from typing import Any

import numpy as np

from ...common.dtypes import cast
from .. import ycbcr
from ..errors import CUT_OFF, DamageError, FileError

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")  # an image has one of these
OFFSET_TABLE_KEYWORDS = ("ExtendedOffsetTable", "ExtendedOffsetTableLengths")  # only compressed frames have these
RGB_WHEN_DECODED = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")  # values of PhotometricInterpretation
WAS_LOSSY = "01"  # a value of LossyImageCompression


def count_frames(dataset: Any) -> int:
    """Return how many images a data set holds."""
    count = dataset.get("NumberOfFrames") or 1
    if not isinstance(count, int):
        raise DamageError("its count of frames is not a number")
    return int(count)


def is_lossy(syntax: Any) -> bool:
    """Whether a transfer syntax always loses something."""
    from pydicom import uid

    return syntax in (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)


def decode(dataset: Any, syntax: Any) -> np.ndarray:
    """Return a data set's samples as ``(frames, height, width, channels)``, with YBR as RGB."""
    from pydicom import uid

    # pydicom's own decoders for these need further packages.
    if syntax in (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit, *uid.JPEGLSTransferSyntaxes):
        samples, photometric = _by_imagecodecs(dataset, syntax)
    else:
        samples, photometric = _by_pydicom(dataset, syntax)

    frame_shape = (dataset.Rows, dataset.Columns, dataset.SamplesPerPixel)
    frames, left_over = divmod(samples.size, math.prod(frame_shape))
    if frames < count_frames(dataset) or left_over:
        raise DamageError(CUT_OFF)
    samples = samples.reshape(frames, *frame_shape)
    if photometric.startswith("YBR_FULL") and dataset.SamplesPerPixel == 3:  # JPEG 2000 undoes ICT and RCT itself
        return _ybr_to_rgb(samples, dataset.BitsStored)
    return samples


def store(dataset: Any, samples: np.ndarray, little_endian: bool) -> None:
    """Replace a data set's pixel data by samples like those of `decode`, and describe them as they now are."""
    keyword = _pixel_keyword(dataset)
    if keyword != "PixelData":
        value_representation = dataset[keyword].VR
    elif samples.itemsize == 1:
        value_representation = "OB"
    else:
        value_representation = "OW"
    data = samples.astype(samples.dtype.newbyteorder("<" if little_endian else ">")).tobytes()
    padding = bytes(len(data) % 2)  # every value has an even length
    dataset.add_new(keyword, value_representation, data + padding)

    if samples.shape[3] > 1:
        dataset.PlanarConfiguration = 0  # interleaved
    if dataset.PhotometricInterpretation in RGB_WHEN_DECODED:
        dataset.PhotometricInterpretation = "RGB"
    for table in OFFSET_TABLE_KEYWORDS:
        dataset.pop(table, None)


def _pixel_keyword(dataset: Any) -> str:
    return next(keyword for keyword in PIXEL_KEYWORDS if keyword in dataset)


def _by_pydicom(dataset: Any, syntax: Any) -> tuple[np.ndarray, str]:
    """Return the samples, and the photometric interpretation that they have once decoded."""
    from pydicom import pixels, uid

    try:
        decoder = pixels.get_decoder(syntax)
    except NotImplementedError:
        decoder = None
    if not decoder or not decoder.is_available:
        raise FileError(f"its pixels, in {syntax.name}, do not decode here; store them uncompressed")
    keyword = _pixel_keyword(dataset)
    element = dataset[keyword]
    options = pixels.as_pixel_options(dataset, pixel_keyword=keyword, pixel_vr=element.VR)
    try:
        samples, properties = decoder.as_array(element.value or b"", raw=True, **options)
    except RuntimeError:
        if syntax not in uid.JPEG2000TransferSyntaxes:
            raise
        return _by_imagecodecs(dataset, syntax)  # Pillow, on which pydicom relies, knows less of JPEG 2000
    return np.array(samples), str(properties["photometric_interpretation"])


def _by_imagecodecs(dataset: Any, syntax: Any) -> tuple[np.ndarray, str]:
    """Return the same as `_by_pydicom`."""
    from pydicom import encaps, pixels

    encoded = encaps.generate_frames(dataset.PixelData, number_of_frames=count_frames(dataset))
    frames = [_decode_frame(frame, dataset, syntax) for frame in encoded]
    if len({frame.shape for frame in frames}) != 1:
        raise DamageError("its frames differ in size")
    samples = np.array(frames).astype(pixels.utils.pixel_dtype(dataset))
    unused_bits = dataset.BitsAllocated - dataset.BitsStored
    sign_extended = samples << unused_bits >> unused_bits
    return sign_extended, dataset.PhotometricInterpretation


def _decode_frame(frame: bytes, dataset: Any, syntax: Any) -> np.ndarray:
    """Return a frame's components as they are stored, whatever colours its own markers claim."""
    import imagecodecs
    from pydicom import uid

    if syntax in uid.JPEGLSTransferSyntaxes:
        decoded = imagecodecs.jpegls_decode(frame)
    elif syntax in uid.JPEG2000TransferSyntaxes:
        decoded = imagecodecs.jpeg2k_decode(frame)
    elif dataset.SamplesPerPixel == 3:  # with one colour space on both sides, libjpeg converts nothing
        decoded = imagecodecs.jpeg8_decode(frame, colorspace="YCbCr", outcolorspace="YCbCr")
    else:
        decoded = imagecodecs.jpeg8_decode(frame)
    is_planar = decoded.shape[:2] != (dataset.Rows, dataset.Columns)
    return np.moveaxis(decoded, 0, -1) if is_planar else decoded


def _ybr_to_rgb(samples: np.ndarray, bits: int) -> np.ndarray:
    luma = samples[..., 0].astype(np.float32)
    neutral = np.float32(2 ** (bits - 1))
    rgb = ycbcr.to_rgb(luma, cb=samples[..., 1] - neutral, cr=samples[..., 2] - neutral)
    return cast(np, rgb.clip(0, 2**bits - 1), samples.dtype)
