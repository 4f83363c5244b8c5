"""DICOM, through pydicom. A result is a derived image with UIDs of its own, and is never compressed.

Throughout this package, a `dataset` is pydicom's ``Dataset``, and a `syntax` is the UID of a transfer syntax.
"""

from ..file_format import Format, Requirement
from .headers import inventory, measure
from .reading import read
from .writing import write

DICOM = Format(
    name="dicom",
    suffixes=(".dcm", ".dicom"),
    signature=rb".{128}DICM",
    # With no preamble, a file starts with one of the first tags of group 0008, and then a VR or a short length.
    hint=rb"\x08\0[\0\1\5\x08]\0(?:[A-Z]{2}|.\0\0\0)",
    measure=measure,
    read=read,
    write=write,
    inventory=inventory,
    dtypes=("as it is",),  # the name of no dtype, so any --depth is refused
    stacks=True,
    needs=Requirement(module="pydicom", extra="science"),
    from_itself=True,
)
