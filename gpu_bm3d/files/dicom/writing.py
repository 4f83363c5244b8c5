"""Write denoised frames as a derived DICOM image."""

from typing import Any, BinaryIO

import numpy as np

from .. import failures
from ..errors import FileError
from ..picture import Picture
from . import pixels

# Attributes that new pixels make false, and that one file is not enough to work out again.
_OUTDATED_KEYWORDS = (
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "DigitalSignaturesSequence",
    "MACParametersSequence",
)
_MAX_DESCRIPTION_LENGTH = 1024  # the limit of the value representation ST
_PREAMBLE_BYTES = 128


def write(file: BinaryIO, pictures: list[Picture]) -> None:
    """Write the data set that the pictures came from, with their samples.

    The first picture's ``own["recipe"]`` says how they were denoised. It goes into the description and the new UIDs.
    """
    first = pictures[0]
    dataset = first.own["dataset"]
    if first.colours.size:  # or else nothing was denoised
        frames = first.samples if len(pictures) == 1 else np.concatenate([picture.samples for picture in pictures])
        _replace_pixels(dataset, frames)
        _mark_as_derived(dataset, first.own.get("recipe", ""))
        _look_up_missing_vrs(dataset)
    dataset.save_as(file)


def _replace_pixels(dataset: Any, frames: np.ndarray) -> None:
    from pydicom import uid

    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed:
        _decompress_icons(dataset, syntax)
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    if pixels.is_lossy(syntax):  # which the new syntax no longer shows
        dataset.LossyImageCompression = pixels.WAS_LOSSY
    pixels.store(dataset, frames, syntax.is_little_endian)
    _update_range(dataset, frames)
    for keyword in _OUTDATED_KEYWORDS:
        dataset.pop(keyword, None)
    dataset.preamble = bytes(_PREAMBLE_BYTES)  # it may have been a TIFF header for the old pixels


def _decompress_icons(dataset: Any, syntax: Any) -> None:
    """Decode the icons in every sequence, since an uncompressed file may hold no compressed ones.

    A sequence with an icon that does not decode is dropped.
    """
    sequence_tags = [tag for tag in list(dataset.keys()) if dataset.get_item(tag).VR == "SQ"]
    for tag in sequence_tags:
        try:
            for item in dataset[tag].value:
                _decompress_icons(item, syntax)
                if "PixelData" in item and item["PixelData"].is_undefined_length:
                    with failures.reading("icon"):
                        pixels.store(item, pixels.decode(item, syntax), little_endian=True)
        except FileError:
            del dataset[tag]


def _update_range(dataset: Any, frames: np.ndarray) -> None:
    """Correct the smallest and largest pixel values that a data set states, or drop them if 16 bits cannot."""
    fits_in_short = frames.dtype.kind != "f" and frames.itemsize <= 2
    value_representation = "SS" if frames.dtype.kind == "i" else "US"
    for keyword, extreme in (("SmallestImagePixelValue", np.min), ("LargestImagePixelValue", np.max)):
        if keyword not in dataset:
            continue
        if fits_in_short:
            dataset.add_new(keyword, value_representation, int(extreme(frames)))
        else:
            del dataset[keyword]


def _mark_as_derived(dataset: Any, recipe: str) -> None:
    """Make a data set a new image, which refers to its source and says what was done to that."""
    from pydicom import Dataset

    source = Dataset()
    source.ReferencedSOPClassUID = dataset.get("SOPClassUID")
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    dataset.SourceImageSequence = [source, *_items(dataset, "SourceImageSequence")]

    dataset.SOPInstanceUID = _derived_uid(dataset, "SOPInstanceUID", recipe)
    dataset.SeriesInstanceUID = _derived_uid(dataset, "SeriesInstanceUID", recipe)
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID

    earlier = dataset.get("DerivationDescription") or ""
    description = f"{earlier} Denoised by gpu-bm3d: {recipe}".strip()
    dataset.DerivationDescription = description[:_MAX_DESCRIPTION_LENGTH]
    _set_image_type(dataset)


def _derived_uid(dataset: Any, keyword: str, recipe: str) -> str:
    """Return a UID that follows from the old one and the recipe, so a series stays one across runs and machines."""
    from pydicom import uid

    return uid.generate_uid(entropy_srcs=["gpu-bm3d", keyword, str(dataset.get(keyword)), recipe])


def _set_image_type(dataset: Any) -> None:
    """Say DERIVED. An enhanced image must stay PRIMARY, and its frames' types must agree with its own."""
    groups = _items(dataset, "SharedFunctionalGroupsSequence") + _items(dataset, "PerFrameFunctionalGroupsSequence")
    is_enhanced = bool(groups)
    dataset.ImageType = ["DERIVED", "PRIMARY" if is_enhanced else "SECONDARY", *_items(dataset, "ImageType")[2:]]
    macros = [element.value for group in groups for element in group if element.VR == "SQ"]
    for macro in macros:
        for item in macro:
            if "FrameType" in item:
                item.FrameType = ["DERIVED", *_items(item, "FrameType")[1:]]


def _items(dataset: Any, keyword: str) -> list[Any]:
    """Return the items of a sequence, or the values of a text attribute, which pydicom gives bare if there is one."""
    value = dataset.get(keyword) or []
    return [value] if isinstance(value, str) else list(value)


def _look_up_missing_vrs(dataset: Any) -> None:
    """Parse every element if the file had implicit VRs, whatever its syntax said. pydicom then finds their VRs."""
    if any(element.is_raw and not element.VR for element in dataset.elements()):
        list(dataset.iterall())
