"""DICOM, through pydicom. A result is a derived image with UIDs of its own, and is never compressed."""

from ..file_format import Format, Requirement
from .reading import inventory, measure, read
from .writing import write

DICOM = Format(
    name="dicom",
    suffixes=(".dcm", ".dicom"),
    signature=rb".{128}DICM",
    hint=rb"\x08\0[\0\1\5\x08]\0(?:[A-Z]{2}|.\0\0\0)",  # with no preamble, it starts with one of the first tags
    measure=measure,
    read=read,
    write=write,
    inventory=inventory,
    dtypes=("as it is",),
    stacks=True,
    needs=Requirement(module="pydicom", extra="science"),
    from_itself=True,
)
