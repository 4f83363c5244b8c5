"""Denoised frames as a derived DICOM image."""

from typing import Any, BinaryIO

import numpy as np

from .. import failures
from ..errors import FileError
from ..picture import Picture
from . import pixels

_RANGE = {"SmallestImagePixelValue": np.min, "LargestImagePixelValue": np.max}
_OUTDATED = (
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "DigitalSignaturesSequence",
    "MACParametersSequence",
)
_LONGEST_DESCRIPTION = 1024


def _values(dataset: Any, key: str) -> list[str]:
    value = dataset.get(key) or []
    return [value] if isinstance(value, str) else list(value)


def _mark_as_derived(dataset: Any) -> None:
    groups = [
        *(dataset.get("SharedFunctionalGroupsSequence") or ()),
        *(dataset.get("PerFrameFunctionalGroupsSequence") or ()),
    ]
    # An enhanced image, which has such groups, must stay PRIMARY, and its frames' types must agree with its own.
    dataset.ImageType = ["DERIVED", "PRIMARY" if groups else "SECONDARY", *_values(dataset, "ImageType")[2:]]
    for macro in (element for group in groups for element in group if element.VR == "SQ"):
        for item in macro.value:
            if "FrameType" in item:
                item.FrameType = ["DERIVED", *_values(item, "FrameType")[1:]]


def _derive(dataset: Any, recipe: str) -> None:
    """Give new UIDs. They follow from the old ones, so a series stays one across runs and machines."""
    from pydicom import Dataset, uid

    source = Dataset()
    source.ReferencedSOPClassUID = dataset.get("SOPClassUID")
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    dataset.SourceImageSequence = [source, *(dataset.get("SourceImageSequence") or ())]
    for key in ("SOPInstanceUID", "SeriesInstanceUID"):
        setattr(dataset, key, uid.generate_uid(entropy_srcs=["gpu-bm3d", key, str(dataset.get(key)), recipe]))
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    description = f"{dataset.get('DerivationDescription') or ''} Denoised by gpu-bm3d: {recipe}"
    dataset.DerivationDescription = description.strip()[:_LONGEST_DESCRIPTION]
    _mark_as_derived(dataset)


def _decompress_icons(dataset: Any, syntax: Any) -> None:
    """Decode every icon, since a file that is not compressed may hold none that is. One that does not decode goes."""
    for tag in [tag for tag in list(dataset.keys()) if dataset.get_item(tag).VR == "SQ"]:
        try:
            for item in dataset[tag].value:
                _decompress_icons(item, syntax)
                if "PixelData" in item and item["PixelData"].is_undefined_length:
                    with failures.reading("icon"):
                        pixels.store(item, pixels.decode(item, syntax), little_endian=True)
        except FileError:
            del dataset[tag]


def _replace_pixels(dataset: Any, samples: np.ndarray) -> None:
    from pydicom import uid

    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed:
        _decompress_icons(dataset, syntax)
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    if pixels.is_lossy(syntax):  # which the new syntax no longer shows
        dataset.LossyImageCompression = "01"
    pixels.store(dataset, samples, syntax.is_little_endian)
    for key, extreme in _RANGE.items():
        if key in dataset and samples.dtype.kind != "f" and samples.itemsize <= 2:
            dataset.add_new(key, "SS" if samples.dtype.kind == "i" else "US", int(extreme(samples)))
        elif key in dataset:
            del dataset[key]
    for key in _OUTDATED:
        dataset.pop(key, None)
    dataset.preamble = bytes(128)  # it may have been a TIFF header for the old pixels


def write(file: BinaryIO, pictures: list[Picture]) -> None:
    """Write the data set that the pictures came from, with their samples."""
    first = pictures[0]
    dataset = first.own["dataset"]
    if first.colours.size:
        _replace_pixels(dataset, np.concatenate([each.samples for each in pictures]) if pictures[1:] else first.samples)
        _derive(dataset, first.own.get("recipe", ""))
        if any(each.is_raw and not each.VR for each in dataset.elements()):  # implicit, whatever its syntax says
            list(dataset.iterall())
    dataset.save_as(file)
