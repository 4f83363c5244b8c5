"""IPTC's record, which a JPEG keeps among Photoshop's image resources and a TIFF in a tag of its own.

A resource is a signature and an ID, a name as a Pascal string, a length of 4 bytes, and its data. The name and the data
are each padded to an even length.
"""

from .directories import Directory, bytes_of

RECORD_TAG = 33723  # TIFF's tag for the bare record
RESOURCES_TAG = 34377  # TIFF's tag for all of Photoshop's resources
_RESOURCE_START = b"8BIM\x04\x04"  # the signature, and the ID of the resource that holds the record
_EMPTY_NAME = b"\0\0"
_LENGTH_SIZE = 4


def in_tags(tags: Directory) -> bytes | None:
    """Return Photoshop's resources from a TIFF's tags. If it has only the record, wrap that in a resource."""
    resources = bytes_of(tags, RESOURCES_TAG)
    record = bytes_of(tags, RECORD_TAG)
    if resources or not record:
        return resources
    padding = bytes(len(record) % 2)
    return _RESOURCE_START + _EMPTY_NAME + len(record).to_bytes(_LENGTH_SIZE) + record + padding


def in_resources(resources: bytes) -> bytes:
    """Return the IPTC record among Photoshop's resources, or no bytes if there is none."""
    _, _, resource = resources.partition(_RESOURCE_START)
    if not resource:
        return b""
    name_size = 1 + resource[0]  # its first byte gives the count of its characters
    length_start = name_size + name_size % 2
    data_start = length_start + _LENGTH_SIZE
    length = int.from_bytes(resource[length_start:data_start])
    return resource[data_start : data_start + length]
