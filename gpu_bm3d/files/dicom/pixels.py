"""The pixels of a data set, which may be the file's own or an icon's: decoded, and stored again uncompressed."""

from typing import Any

import numpy as np

from ...common.dtypes import cast
from ..errors import CUT_OFF, DamageError, FileError

KEYS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
RGB_WHEN_DECODED = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")
TABLES_OF_FRAMES = ("ExtendedOffsetTable", "ExtendedOffsetTableLengths")  # which only compressed pixels have
_RED, _GREEN, _BLUE = 0.299, 0.587, 0.114  # their shares of Y


def count_frames(dataset: Any) -> int:
    """Return how many images it holds."""
    count = dataset.get("NumberOfFrames") or 1
    if not isinstance(count, int):
        raise DamageError("its count of frames is not a number")
    return int(count)


def is_lossy(syntax: Any) -> bool:
    """Whether a transfer syntax always loses something."""
    from pydicom import uid

    return syntax in (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)


def _ybr_to_rgb(samples: np.ndarray, bits: int) -> np.ndarray:
    luma = samples[..., 0].astype(np.float32)
    blue, red = np.moveaxis(samples[..., 1:] - np.float32(2 ** (bits - 1)), -1, 0)
    red = luma + 2 * (1 - _RED) * red
    blue = luma + 2 * (1 - _BLUE) * blue
    green = (luma - _RED * red - _BLUE * blue) / _GREEN
    return cast(np, np.stack([red, green, blue], axis=-1).clip(0, 2**bits - 1), samples.dtype)


def _decode_frame(frame: bytes, dataset: Any, syntax: Any) -> np.ndarray:
    """Return a frame's components as they are stored, whatever colours its own markers claim."""
    import imagecodecs
    from pydicom import uid

    if syntax in uid.JPEGLSTransferSyntaxes:
        decoded = imagecodecs.jpegls_decode(frame)
    elif syntax in uid.JPEG2000TransferSyntaxes:
        decoded = imagecodecs.jpeg2k_decode(frame)
    elif dataset.SamplesPerPixel == 3:
        decoded = imagecodecs.jpeg8_decode(frame, colorspace="YCbCr", outcolorspace="YCbCr")
    else:
        decoded = imagecodecs.jpeg8_decode(frame)
    return decoded if decoded.shape[:2] == (dataset.Rows, dataset.Columns) else np.moveaxis(decoded, 0, -1)


def _by_imagecodecs(dataset: Any, syntax: Any) -> np.ndarray:
    from pydicom import encaps, pixels

    frames = encaps.generate_frames(dataset.PixelData, number_of_frames=count_frames(dataset))
    decoded = [_decode_frame(frame, dataset, syntax) for frame in frames]
    if len({frame.shape for frame in decoded}) != 1:
        raise DamageError("its frames differ in size")
    samples = np.array(decoded).astype(pixels.utils.pixel_dtype(dataset))
    spare = dataset.BitsAllocated - dataset.BitsStored
    return samples << spare >> spare  # which extends the sign


def _by_pydicom(dataset: Any, syntax: Any) -> tuple[np.ndarray, str]:
    from pydicom import pixels, uid

    try:
        decoder = pixels.get_decoder(syntax)
    except NotImplementedError:
        decoder = None
    if not decoder or not decoder.is_available:
        raise FileError(f"its pixels, in {syntax.name}, do not decode here; store them uncompressed")
    key = next(key for key in KEYS if key in dataset)
    options = pixels.as_pixel_options(dataset, pixel_keyword=key, pixel_vr=dataset[key].VR)
    try:
        samples, found = decoder.as_array(dataset[key].value or b"", raw=True, **options)
    except RuntimeError:  # Pillow, on which it relies, knows less of JPEG 2000
        if syntax not in uid.JPEG2000TransferSyntaxes:
            raise
        return _by_imagecodecs(dataset, syntax), dataset.PhotometricInterpretation
    return np.array(samples), str(found["photometric_interpretation"])


def decode(dataset: Any, syntax: Any) -> np.ndarray:
    """Return ``(frames, rows, columns, samples)``, with YBR as RGB."""
    from pydicom import uid

    # pydicom's own decoders for these are in further packages.
    if syntax in (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit, *uid.JPEGLSTransferSyntaxes):
        samples, colours = _by_imagecodecs(dataset, syntax), dataset.PhotometricInterpretation
    else:
        samples, colours = _by_pydicom(dataset, syntax)
    shape = dataset.Rows, dataset.Columns, dataset.SamplesPerPixel
    if samples.size < count_frames(dataset) * np.prod(shape) or samples.size % np.prod(shape):
        raise DamageError(CUT_OFF)
    samples = samples.reshape(-1, *shape)
    return _ybr_to_rgb(samples, dataset.BitsStored) if colours.startswith("YBR_FULL") and shape[2] == 3 else samples


def store(dataset: Any, samples: np.ndarray, little_endian: bool) -> None:
    """Replace its pixels by decoded ones, and describe them as they now are."""
    key = next(key for key in KEYS if key in dataset)
    data = samples.astype(samples.dtype.newbyteorder("<" if little_endian else ">")).tobytes()
    kind = ("OB" if samples.itemsize == 1 else "OW") if key == "PixelData" else dataset[key].VR
    dataset.add_new(key, kind, data + bytes(len(data) % 2))
    if samples.shape[3] > 1:
        dataset.PlanarConfiguration = 0
    if dataset.PhotometricInterpretation in RGB_WHEN_DECODED:
        dataset.PhotometricInterpretation = "RGB"
    for table in TABLES_OF_FRAMES:
        dataset.pop(table, None)
