"""IPTC's record, which a JPEG keeps among Photoshop's resources and a TIFF in a tag of its own."""

import struct

_START = b"8BIM\x04\x04\0\0"


def as_resources(record: bytes) -> bytes:
    """Return resources that hold only the record."""
    return _START + struct.pack(">I", len(record)) + record + bytes(len(record) % 2)


def in_resources(resources: bytes) -> bytes:
    """Return the record among some resources, or nothing."""
    at = resources.find(_START[:6])
    if at < 0 or at + 7 > len(resources):
        return b""
    at += 6 + (resources[at + 6] + 2) // 2 * 2  # past its name
    return resources[at + 4 : at + 4 + int.from_bytes(resources[at : at + 4])]
