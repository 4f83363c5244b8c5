"""Where a DICOM file's image lies in its series."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

# Headers are rounded to these many decimals before they are compared, since scanners' last digits vary.
_ORIENTATION_DECIMALS = 2  # of a direction cosine
_POSITION_DECIMALS = 2  # of a millimetre
# Images of one series that differ in any of these show different things, and make different stacks.
_DISTINGUISHING_KEYWORDS = (
    "Rows",
    "Columns",
    "EchoNumbers",
    "DiffusionBValue",
    "ComplexImageComponent",
    "ImageType",
    "PixelSpacing",
)


class Slice(NamedTuple):
    """An image's place in its series.

    Attributes
    ----------
    series
        A key that is equal for images that may make one stack.
    position
        In millimetres along the normal of the image's plane, or None if the header gives no geometry.
    time
        Its TemporalPositionIdentifier, if it has one.
    instance
        Its InstanceNumber, or 0.
    """

    series: tuple[object, ...]
    position: float | None
    time: int | None
    instance: int


def read_slice(path: Path) -> Slice | None:
    """Return the place of a file's image, from its header, or None if it names no series."""
    from pydicom import dcmread

    dataset = dcmread(path, force=True, stop_before_pixels=True)
    if not dataset.get("SeriesInstanceUID"):
        return None
    orientation = np.array(dataset.get("ImageOrientationPatient") or [], float)
    corner = np.array(dataset.get("ImagePositionPatient") or [], float)
    series = (
        str(dataset.SeriesInstanceUID),
        tuple(orientation.round(_ORIENTATION_DECIMALS).tolist()),
        *(str(dataset.get(keyword)) for keyword in _DISTINGUISHING_KEYWORDS),
    )
    time = dataset.get("TemporalPositionIdentifier")
    return Slice(
        series=series,
        position=_position(orientation, corner),
        time=None if time in (None, "") else int(time),
        instance=int(dataset.get("InstanceNumber") or 0),
    )


def _position(orientation: np.ndarray, corner: np.ndarray) -> float | None:
    if orientation.shape != (6,) or corner.shape != (3,):
        return None
    along_rows, along_columns = orientation.reshape(2, 3)
    normal = np.cross(along_rows, along_columns)
    return round(float(normal @ corner), _POSITION_DECIMALS)
