"""IPTC's record, which a JPEG keeps among Photoshop's resources and a TIFF in a tag of its own."""

import struct

from .directories import Directory, bytes_of

RECORD_TAG, RESOURCES_TAG = 33723, 34377
_START = b"8BIM\x04\x04\0\0"


def in_tags(tags: Directory) -> bytes | None:
    """Return the resources among some tags, or else new ones that hold only the record."""
    record = bytes_of(tags, RECORD_TAG)
    if (resources := bytes_of(tags, RESOURCES_TAG)) or not record:
        return resources
    return _START + struct.pack(">I", len(record)) + record + bytes(len(record) % 2)


def in_resources(resources: bytes) -> bytes:
    """Return the record among some resources, or nothing."""
    at = resources.find(_START[:6])
    if at < 0 or at + 7 > len(resources):
        return b""
    at += 6 + (resources[at + 6] + 2) // 2 * 2  # past its name
    return resources[at + 4 : at + 4 + int.from_bytes(resources[at : at + 4])]
