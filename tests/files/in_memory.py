"""Call a format's functions on bytes, and build bytes for them without the package's own writers."""

import io
import struct

from PIL import Image


def read(file_format, data):
    (picture,) = file_format.read(io.BytesIO(data))
    return picture


def written(file_format, *pictures):
    file = io.BytesIO()
    file_format.write(file, list(pictures))
    return file.getvalue()


def measured(file_format, data):
    return file_format.measure(io.BytesIO(data))


def listed(file_format, data):
    """Return the parts that a file's inventory names."""
    return {entry.part for entry in file_format.inventory(io.BytesIO(data)).entries}


def coding(file_format, data):
    return file_format.inventory(io.BytesIO(data)).coding


def by_pillow(image, format_name, **options):
    """Return the file that Pillow writes for an array or for one of its own images."""
    if not isinstance(image, Image.Image):
        image = Image.fromarray(image)
    file = io.BytesIO()
    image.save(file, format_name, **options)
    return file.getvalue()


def box(kind, body=b""):
    return struct.pack(">I4s", 8 + len(body), kind) + body
