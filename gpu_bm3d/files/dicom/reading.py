"""Read a DICOM file's frames as pictures."""

from typing import Any, BinaryIO

import numpy as np

from ..errors import DamageError, FileError
from ..picture import UNSCALED, NoData, Picture, Scale
from . import pixels
from .headers import open_dataset

_MODELS = {"MONOCHROME1": "inverted grey", "MONOCHROME2": "grey"} | dict.fromkeys(pixels.RGB_WHEN_DECODED, "rgb")
_COMPUTED_MODALITIES = ("SEG", "RTDOSE")  # segmentations and doses, which have no noise


def read(file: BinaryIO) -> list[Picture]:
    """Return one picture of all the frames, or one for each frame if their scales differ."""
    dataset = open_dataset(file)
    photometric = dataset.PhotometricInterpretation
    if dataset.SamplesPerPixel > 1 and photometric not in pixels.RGB_WHEN_DECODED:
        raise FileError(f"its colours are in {photometric}, which is not read; store them as RGB")
    frames = pixels.decode(dataset, dataset.file_meta.TransferSyntaxUID)
    scales = _scales_of_frames(dataset, len(frames))
    if len(set(scales)) == 1:
        return [_picture(dataset, frames, scales[0])]
    return [_picture(dataset, frame[None], scale) for frame, scale in zip(frames, scales, strict=True)]


def _scales_of_frames(dataset: Any, count: int) -> list[Scale]:
    """Return the scale of each of `count` frames: its own, or else the one that the frames share."""
    shared = _shared_scale(dataset)
    scales = [shared for _ in range(count)]
    groups = dataset.get("PerFrameFunctionalGroupsSequence") or ()
    for frame, group in zip(range(count), groups, strict=False):
        scales[frame] = _scale_in(group) or shared
    return scales


def _shared_scale(dataset: Any) -> Scale:
    shared_groups = dataset.get("SharedFunctionalGroupsSequence") or ()
    for holder in (*shared_groups, dataset):
        scale = _scale_in(holder)
        if scale:
            return scale
    return UNSCALED


def _scale_in(holder: Any) -> Scale | None:
    """Return the scale that a data set gives, or a functional group of an enhanced image, or None if it gives none."""
    transformations = holder.get("PixelValueTransformationSequence")
    if transformations:
        holder = transformations[0]
    slope = holder.get("RescaleSlope")
    intercept = holder.get("RescaleIntercept")
    if slope is None and intercept is None:
        return None
    try:
        return Scale(slope=float(slope or 1), intercept=float(intercept or 0))
    except (TypeError, ValueError) as error:
        raise DamageError("its rescale slope or intercept is not a number") from error


def _picture(dataset: Any, samples: np.ndarray, scale: Scale) -> Picture:
    photometric = dataset.PhotometricInterpretation
    picture = Picture(
        samples=samples,
        model=_MODELS.get(photometric, "other"),
        scale=scale,
        max_sample=_max_sample(dataset, samples.dtype),
        no_data=_padding(dataset, samples.dtype),
        own={"dataset": dataset},
    )
    is_bilevel = dataset.BitsAllocated == 1
    if is_bilevel or photometric == "PALETTE COLOR" or dataset.get("Modality") in _COMPUTED_MODALITIES:
        picture.kept = picture.channels
        picture.notes.append("it holds labels, doses or indices of colours, which are left as they are")
    return picture


def _max_sample(dataset: Any, dtype: np.dtype) -> int | None:
    """Return the largest sample that BitsStored allows, or None if that is the dtype's own."""
    if dtype.kind == "f" or dataset.BitsStored >= 8 * dtype.itemsize:
        return None
    sign_bits = dataset.PixelRepresentation  # 1 if the samples are signed, and otherwise 0
    return 2 ** (dataset.BitsStored - sign_bits) - 1


def _padding(dataset: Any, dtype: np.dtype) -> NoData | None:
    """Return the samples that fill the image outside what was scanned, if the file names them."""
    value = dataset.get("PixelPaddingValue")
    if not isinstance(value, int):
        return None
    limit = dataset.get("PixelPaddingRangeLimit")
    if not isinstance(limit, int):
        limit = value
    ends = np.array([value, limit]).astype(dtype).tolist()  # which wraps a signed value that was stored as unsigned
    return NoData(low=min(ends), high=max(ends))
