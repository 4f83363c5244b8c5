"""DICOM, through pydicom. A result is a derived image with UIDs of its own, and is never compressed."""

from typing import Any, BinaryIO

import numpy as np

from .picture import FileError, Format, Picture, Size

_MODELS = {"MONOCHROME1": "inverted grey", "MONOCHROME2": "grey"}
_NOT_MEASURED = ("SEG", "RTDOSE")
_OUTDATED = (
    "SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries", "LargestPixelValueInSeries",
    "ExtendedOffsetTable", "ExtendedOffsetTableLengths", "DigitalSignaturesSequence", "MACParametersSequence",
)  # fmt: skip
_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")


def _open(file: BinaryIO, header_only: bool = False) -> Any:
    """Read a data set, which an old file holds with no preamble."""
    from pydicom import dcmread, uid

    found = dcmread(file, force=True, stop_before_pixels=header_only)
    if "Rows" not in found or "BitsAllocated" not in found or not (header_only or set(_PIXELS) & set(found.dir())):
        raise FileError("it is a DICOM file with no image, such as an index or a report; leave it out")
    if "TransferSyntaxUID" not in found.file_meta:
        implicit, little = found.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        found.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return found


def _measure(file: BinaryIO) -> Size:
    found = _open(file, header_only=True)
    pixels = found.Rows * found.Columns * int(found.get("NumberOfFrames") or 1)
    return Size(pixels, pixels * found.get("SamplesPerPixel", 1) * -(-found.BitsAllocated // 8))


def _decode(found: Any) -> np.ndarray:
    """Return the pixels, with any YBR as RGB."""
    import imagecodecs
    from pydicom import encaps, pixels, uid

    syntax = found.file_meta.TransferSyntaxUID
    own = {uid.JPEGLossless: "jpeg8", uid.JPEGLosslessSV1: "jpeg8", uid.JPEGExtended12Bit: "jpeg8"}
    if not (codec := "jpegls" if syntax in uid.JPEGLSTransferSyntaxes else own.get(syntax)):
        try:
            return pixels.pixel_array(found)
        except (NotImplementedError, RuntimeError) as error:
            raise FileError(f"its pixels, in {syntax.name}, do not decode here; store them uncompressed") from error
    # pydicom's own decoders for these are in further packages.
    frames = encaps.generate_frames(found.PixelData, number_of_frames=int(found.get("NumberOfFrames") or 1))
    decoded = np.array([getattr(imagecodecs, f"{codec}_decode")(frame) for frame in frames])
    decoded, spare = decoded.astype(pixels.utils.pixel_dtype(found)), found.BitsAllocated - found.BitsStored
    return decoded << spare >> spare  # which extends the sign


def _read(file: BinaryIO) -> list[Picture]:
    found = _open(file)
    colours, kind = found.get("SamplesPerPixel", 1), found.get("PhotometricInterpretation", "MONOCHROME2")
    samples = np.array(_decode(found)).reshape(-1, found.Rows, found.Columns, colours)
    picture = Picture(samples, "rgb" if colours == 3 else _MODELS.get(kind, "other"), own={"dataset": found})
    picture.scale = float(found.get("RescaleSlope") or 1), float(found.get("RescaleIntercept") or 0)
    picture.own_names = ["DICOM attributes"]
    if samples.dtype.kind != "f" and found.BitsStored < 8 * samples.itemsize:
        picture.peak = 2 ** (found.BitsStored - found.PixelRepresentation) - 1
    if isinstance(padding := found.get("PixelPaddingValue"), int):
        ends = np.array([padding, found.get("PixelPaddingRangeLimit", padding)]).astype(samples.dtype).tolist()
        picture.no_data = min(ends), max(ends)
    if found.BitsAllocated == 1 or kind == "PALETTE COLOR" or found.get("Modality") in _NOT_MEASURED:
        picture.kept = colours
        picture.notes.append("it holds labels, doses or indices of colours, which are left as they are")
    return [picture]


def _derive(found: Any, recipe: str) -> None:
    """Give new UIDs. They follow from the old ones, so a series stays one across runs and machines."""
    from pydicom import Dataset, uid

    source = Dataset()
    source.ReferencedSOPClassUID, source.ReferencedSOPInstanceUID = (
        found.get("SOPClassUID"),
        found.get("SOPInstanceUID"),
    )
    for key in ("SOPInstanceUID", "SeriesInstanceUID"):
        setattr(found, key, uid.generate_uid(entropy_srcs=["gpu-bm3d", key, str(found.get(key)), recipe]))
    found.file_meta.MediaStorageSOPInstanceUID = found.SOPInstanceUID
    kinds = found.get("ImageType") or []
    found.ImageType = ["DERIVED", "SECONDARY", *([] if isinstance(kinds, str) else kinds[2:])]
    found.DerivationDescription = f"{found.get('DerivationDescription') or ''} Denoised by gpu-bm3d: {recipe}".strip()[
        :1024
    ]
    found.SourceImageSequence = [source]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    from pydicom import uid

    (picture,) = pictures
    found, samples = picture.own["dataset"], picture.samples
    if picture.colours.size:
        if found.file_meta.TransferSyntaxUID.is_compressed:
            found.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        key, little = next(key for key in _PIXELS if key in found), found.file_meta.TransferSyntaxUID.is_little_endian
        data = samples.astype(samples.dtype.newbyteorder("<" if little else ">")).tobytes()
        kind = ("OB" if samples.itemsize == 1 else "OW") if key == "PixelData" else found[key].VR
        found.add_new(key, kind, data + bytes(len(data) % 2))
        if picture.model == "rgb":
            found.PhotometricInterpretation, found.PlanarConfiguration = "RGB", 0
        for key in set(_OUTDATED) & set(found.dir()):
            delattr(found, key)
        found.preamble = bytes(128)  # it may have been a TIFF header for the old pixels
        _derive(found, picture.own.get("recipe", ""))
        if any(each.is_raw and not each.VR for each in found.elements()):  # implicit, whatever its syntax says
            list(found.iterall())
    found.save_as(file)


_START = rb".{128}DICM|\x08\0[\0\1\5\x08]\0(?:[A-Z]{2}|.\0\0\0)"  # or, with no preamble, one of the first tags
DICOM = Format(
    "dicom", (".dcm", ".dicom"), _START, _measure, _read, _write, ("as it is",), stacks=True,
    needs=("pydicom", "science"), from_itself=True,
)  # fmt: skip
