"""Open a DICOM file, and tell its size and inventory without decoding its pixels."""

import io
import math
from typing import Any, BinaryIO, NoReturn

from ..errors import CUT_OFF, DamageError, FileError, NoImageError
from ..file_format import Size
from ..inventory import LOSSLESS, Inventory
from . import pixels

_MAX_HEADER_VALUE_BYTES = 1024  # when only the header is wanted, longer values stay on the disk
_UNDEFINED_LENGTH = 0xFFFFFFFF  # which compressed pixel data have
_GROUP_LENGTH_ELEMENT = 0
_UNLISTED_KEYWORDS = (*pixels.OFFSET_TABLE_KEYWORDS, "DataSetTrailingPadding")  # these only lay out the file


def open_dataset(file: BinaryIO, header_only: bool = False) -> Any:
    """Read the data set of an image, with or without a preamble, and fill in what old files leave out."""
    from pydicom import dcmread

    dataset = dcmread(file, force=True, defer_size=_MAX_HEADER_VALUE_BYTES if header_only else None)
    if not any(keyword in dataset for keyword in pixels.PIXEL_KEYWORDS):
        _raise_for_no_pixels(dataset)
    for keyword in ("Rows", "Columns", "BitsAllocated"):
        value = dataset.get(keyword)
        if not isinstance(value, int) or not value:
            raise DamageError(f"its pixels have no {keyword}")
    dataset.SamplesPerPixel = dataset.get("SamplesPerPixel") or 1
    dataset.PhotometricInterpretation = dataset.get("PhotometricInterpretation") or "MONOCHROME2"
    if not dataset.file_meta.get("TransferSyntaxUID"):
        dataset.file_meta.TransferSyntaxUID = _syntax_as_parsed(dataset)
    return dataset


def measure(file: BinaryIO) -> Size:
    """Return a file's size, from its header."""
    dataset = open_dataset(file, header_only=True)
    pixel_count = dataset.Rows * dataset.Columns * pixels.count_frames(dataset)
    bytes_per_pixel = dataset.SamplesPerPixel * math.ceil(dataset.BitsAllocated / 8)
    return Size(pixels=pixel_count, bytes=pixel_count * bytes_per_pixel)


def inventory(file: BinaryIO) -> Inventory:
    """List a file's attributes, and raise `DamageError` if it ends within its uncompressed pixels."""
    from pydicom import datadict, uid

    dataset = open_dataset(file, header_only=True)
    syntax = dataset.file_meta.TransferSyntaxUID
    found = Inventory(coding={"transfer syntax": syntax.name, "colour model": str(dataset.PhotometricInterpretation)})
    if dataset.get("LossyImageCompression") != pixels.WAS_LOSSY and not pixels.is_lossy(syntax):
        found.add(LOSSLESS)

    file_size = file.seek(0, io.SEEK_END)
    has_true_offsets = syntax != uid.DeflatedExplicitVRLittleEndian
    for tag in dataset.keys():  # noqa: SIM118, since a data set iterates over its values and would read them
        keyword = datadict.keyword_for_tag(tag)
        if keyword in pixels.PIXEL_KEYWORDS and has_true_offsets:
            _check_within_file(dataset.get_item(tag, keep_deferred=True), file_size)
        elif tag.element != _GROUP_LENGTH_ELEMENT and keyword not in _UNLISTED_KEYWORDS:
            found.add("DICOM attributes", keyword or str(tag))
    return found


def _check_within_file(element: Any, file_size: int) -> None:
    if element.is_raw and element.length != _UNDEFINED_LENGTH and element.value_tell + element.length > file_size:
        raise DamageError(CUT_OFF)


def _raise_for_no_pixels(dataset: Any) -> NoReturn:
    """Raise `NoImageError` for a report, an index or the like, and `FileError` for what should have had pixels."""
    sop_class = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID")
    name = getattr(sop_class, "name", "of no stated kind")
    if "Image Storage" in name or "BitsAllocated" in dataset or not dataset:
        raise FileError("it is a DICOM image with no pixels; unless they were removed on purpose, get a whole copy")
    raise NoImageError(f"it is a DICOM file with no image ({name}); leave it out")


def _syntax_as_parsed(dataset: Any) -> Any:
    """Return the transfer syntax in which pydicom found a file that names none."""
    from pydicom import uid

    is_implicit, is_little_endian = dataset.original_encoding
    if is_implicit:
        return uid.ImplicitVRLittleEndian
    return uid.ExplicitVRLittleEndian if is_little_endian else uid.ExplicitVRBigEndian
