"""Where a DICOM file's image lies in its series."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

ORIENTATION_DIGITS = 2  # decimals to which the slices of one stack agree
POSITION_DIGITS = 2  # the same for slices at one place, in millimetres
# Images of one series that differ in these show different things, and are no neighbours.
_KINDS = ("EchoNumbers", "DiffusionBValue", "ComplexImageComponent", "ImageType", "PixelSpacing")


class Slice(NamedTuple):
    """What its header says."""

    series: tuple[object, ...]  # equal for images that may make a stack
    position: float | None  # in millimetres, across the slices
    time: int | None  # its number, if the header gives one
    instance: int


def read_slice(path: Path) -> Slice | None:
    """Return None for a file that names no series."""
    from pydicom import dcmread

    found = dcmread(path, force=True, stop_before_pixels=True)
    if not found.get("SeriesInstanceUID"):
        return None
    orientation = np.array(found.get("ImageOrientationPatient") or [], float)
    corner = np.array(found.get("ImagePositionPatient") or [], float)
    position = None
    if orientation.shape == (6,) and corner.shape == (3,):
        position = round(float(np.cross(orientation[:3], orientation[3:]) @ corner), POSITION_DIGITS)
    series = (
        str(found.SeriesInstanceUID),
        tuple(orientation.round(ORIENTATION_DIGITS).tolist()),
        *(str(found.get(name)) for name in ("Rows", "Columns", *_KINDS)),
    )
    time = found.get("TemporalPositionIdentifier")
    return Slice(
        series=series,
        position=position,
        time=None if time in (None, "") else int(time),
        instance=int(found.get("InstanceNumber") or 0),
    )
