"""A DICOM file's frames as pictures."""

import io
from typing import Any, BinaryIO

import numpy as np

from ..errors import CUT_OFF, DamageError, FileError, NoImageError
from ..file_format import Size
from ..inventory import LOSSLESS, Inventory
from ..picture import NoData, Picture, Scale
from . import pixels

_MODELS = {"MONOCHROME1": "inverted grey", "MONOCHROME2": "grey", **dict.fromkeys(pixels.RGB_WHEN_DECODED, "rgb")}
_NOT_MEASURED = ("SEG", "RTDOSE")
_LONGEST_READ_AT_ONCE = 1024  # bytes of a value, when only the header is wanted
_UNDEFINED_LENGTH = 0xFFFFFFFF


def _raise_no_image(dataset: Any) -> None:
    kind = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID")
    name = getattr(kind, "name", "of no stated kind")
    if "Image Storage" in name or "BitsAllocated" in dataset or not dataset:
        raise FileError("it is a DICOM image with no pixels; unless they were removed on purpose, get a whole copy")
    raise NoImageError(f"it is a DICOM file with no image ({name}); leave it out")


def _open(file: BinaryIO, header_only: bool = False) -> Any:
    """Read a data set, which an old file holds with no preamble."""
    from pydicom import dcmread, uid

    dataset = dcmread(file, force=True, defer_size=_LONGEST_READ_AT_ONCE if header_only else None)
    if not any(key in dataset for key in pixels.KEYS):
        _raise_no_image(dataset)
    for key in ("Rows", "Columns", "BitsAllocated"):
        if not isinstance(dataset.get(key), int) or not dataset.get(key):
            raise DamageError(f"its pixels have no {key}")
    # Files from before the standard may leave these out.
    dataset.SamplesPerPixel = dataset.get("SamplesPerPixel") or 1
    dataset.PhotometricInterpretation = dataset.get("PhotometricInterpretation") or "MONOCHROME2"
    if not dataset.file_meta.get("TransferSyntaxUID"):
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def measure(file: BinaryIO) -> Size:
    """Return what the header says."""
    dataset = _open(file, header_only=True)
    count = dataset.Rows * dataset.Columns * pixels.count_frames(dataset)
    return Size(count, count * dataset.SamplesPerPixel * -(-dataset.BitsAllocated // 8))


def inventory(file: BinaryIO) -> Inventory:
    """List the attributes, but for those that only lay out the file."""
    from pydicom import datadict, uid

    dataset = _open(file, header_only=True)
    syntax = dataset.file_meta.TransferSyntaxUID
    found = Inventory(coding={"transfer syntax": syntax.name, "colour model": str(dataset.PhotometricInterpretation)})
    if dataset.get("LossyImageCompression") != "01" and not pixels.is_lossy(syntax):
        found.add(LOSSLESS)
    size = file.seek(0, io.SEEK_END)
    for tag in dataset.keys():  # noqa: SIM118, since a data set iterates over its values and would read them
        keyword = datadict.keyword_for_tag(tag)
        if keyword in pixels.KEYS and syntax != uid.DeflatedExplicitVRLittleEndian:
            stored = dataset.get_item(tag, keep_deferred=True)
            if stored.is_raw and stored.length != _UNDEFINED_LENGTH and stored.value_tell + stored.length > size:
                raise DamageError(CUT_OFF)
        elif tag.element and keyword not in (*pixels.TABLES_OF_FRAMES, "DataSetTrailingPadding"):
            found.add("DICOM attributes", keyword or str(tag))
    return found


def _scale_in(dataset: Any) -> tuple[float, float] | None:
    """Return the slope and the intercept in a data set, or in one of an enhanced image's functional groups."""
    holder = (dataset.get("PixelValueTransformationSequence") or [dataset])[0]
    slope, intercept = holder.get("RescaleSlope"), holder.get("RescaleIntercept")
    if slope is None and intercept is None:
        return None
    try:
        return float(slope or 1), float(intercept or 0)
    except (TypeError, ValueError) as error:
        raise DamageError("its rescale slope or intercept is not a number") from error


def _scales(dataset: Any, count: int) -> list[tuple[float, float]]:
    """Return each frame's scale: its own, or else the one that the frames share."""
    shared = map(_scale_in, [*(dataset.get("SharedFunctionalGroupsSequence") or ()), dataset])
    usual = next(filter(None, shared), (1.0, 0.0))
    own = [_scale_in(group) or usual for group in dataset.get("PerFrameFunctionalGroupsSequence") or ()]
    return own[:count] + [usual] * (count - len(own))


def _picture(dataset: Any, samples: np.ndarray, scale: tuple[float, float]) -> Picture:
    colours = dataset.PhotometricInterpretation
    picture = Picture(samples, _MODELS.get(colours, "other"), scale=Scale(*scale), own={"dataset": dataset})
    if samples.dtype.kind != "f" and dataset.BitsStored < 8 * samples.itemsize:
        picture.max_sample = 2 ** (dataset.BitsStored - dataset.PixelRepresentation) - 1
    if isinstance(padding := dataset.get("PixelPaddingValue"), int):
        limit = dataset.get("PixelPaddingRangeLimit")
        ends = np.array([padding, limit if isinstance(limit, int) else padding]).astype(samples.dtype).tolist()
        picture.no_data = NoData(low=min(ends), high=max(ends))
    if dataset.BitsAllocated == 1 or colours == "PALETTE COLOR" or dataset.get("Modality") in _NOT_MEASURED:
        picture.kept = samples.shape[3]
        picture.notes.append("it holds labels, doses or indices of colours, which are left as they are")
    return picture


def read(file: BinaryIO) -> list[Picture]:
    """Return one picture, or one for each frame if their scales differ."""
    dataset = _open(file)
    if dataset.SamplesPerPixel > 1 and dataset.PhotometricInterpretation not in pixels.RGB_WHEN_DECODED:
        raise FileError(f"its colours are in {dataset.PhotometricInterpretation}, which is not read; store them as RGB")
    samples = pixels.decode(dataset, dataset.file_meta.TransferSyntaxUID)
    scales = _scales(dataset, len(samples))
    if len(set(scales)) == 1:
        return [_picture(dataset, samples, scales[0])]
    return [_picture(dataset, frame[None], scale) for frame, scale in zip(samples, scales, strict=True)]
