"""EXIF, the directories of tags that it is made of, IPTC, palettes and resolutions."""

import io
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from gpu_bm3d.files import exif, iptc, resolution
from gpu_bm3d.files.directories import Tag, TiffVariant, read_directory, write_directory
from gpu_bm3d.files.inventory import Inventory
from gpu_bm3d.files.palettes import is_lut

from .in_memory import by_pillow
from .samples import assert_camera_exif, camera_exif, pixels


def block_of(*entries, values=b"", next_directory=0):
    """Return a big-endian EXIF block. Each entry is a code, a type, a count, and four bytes or an offset."""
    block = b"MM\0*" + struct.pack(">IH", 8, len(entries))
    for code, kind, count, value in entries:
        block += struct.pack(">HHI4s", code, kind, count, value.to_bytes(4) if isinstance(value, int) else value)
    return block + next_directory.to_bytes(4) + values


def turned(orientation):
    return block_of((274, 3, 1, orientation.to_bytes(2)))


def entries_of(block):
    inventory = Inventory()
    exif.list_block(inventory, block)
    return {entry.detail or entry.part for entry in inventory.entries}


@pytest.mark.parametrize("orientation", range(10))
def test_samples_are_turned_as_pillow_turns_them(orientation):
    image = pixels(3)[0]
    expected = ImageOps.exif_transpose(Image.open(io.BytesIO(by_pillow(image, "PNG", exif=turned(orientation)))))
    assert_array_equal(exif.upright(image[None], turned(orientation))[0], expected)
    assert exif.orientation(turned(orientation)) == (orientation if 1 <= orientation <= 8 else 1)


def test_resetting_the_orientation_keeps_the_other_tags():
    block = exif.turned_upright(camera_exif(6).tobytes().removeprefix(exif.HEADER))
    assert_camera_exif(io.BytesIO(by_pillow(pixels()[0], "PNG", exif=block)), orientation=1)


def test_an_upright_block_is_not_rewritten():
    assert exif.turned_upright(turned(1)) == turned(1)


@pytest.mark.parametrize("block", [None, b"", b"II*\0", b"not EXIF at all", b"II*\0\xff\xff\0\0"])
def test_what_is_no_block_has_no_tags(block):
    assert exif.parse(block) == {}


def test_a_block_in_a_box_starts_where_its_offset_says():
    assert exif.in_box(b"\0\0\0\6Exif\0\0II") == b"II"


def test_storage_damaged_repeated_and_pointing_tags_are_left_out():
    block = block_of(
        (256, 3, 1, b"\0\7"),  # the width
        (270, 2, 50, 9999),  # past the end
        (271, 99, 1, b"a"),  # of no known type
        (272, 2, 2, b"a"),
        (272, 2, 2, b"b"),
        (65000, 13, 1, 8),  # an offset
    )
    assert {code: tag.numbers.tobytes() for code, tag in exif.parse(block).items()} == {272: b"a\0"}


def test_a_loop_of_pointers_ends_two_directories_down():
    tags = exif.parse(block_of((272, 2, 2, b"a"), (34665, 4, 1, 8), values=bytes(200)))
    assert list(tags[34665][34665]) == [272]


def test_many_tags_cannot_each_read_the_whole_file():
    entries = [(60000 + i, 1, 1000, 0) for i in range(20)]
    assert len(exif.parse(block_of(*entries, values=bytes(1000)))) == 2


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("is_bigtiff", [False, True])
def test_a_directory_is_read_and_written_as_tifffile_does(byte_order, is_bigtiff):
    values = {1: (200, 1), 2: "odd!", 3: (60000, 1), 4: (4 * 10**9, 1), 5: (4 * 10**9, 7), 6: (-1, 2), 8: (-300, 2)}
    values |= {9: (-70000, 2), 10: (-1, 3), 11: (0.5, 2.0), 12: (0.1, 2.0), 16: (2**63, 1), 17: (-(2**40), 1)}
    counts = {2: 0, 5: 1, 10: 1}  # text is counted by tifffile, and a rational is two numbers
    extra_tags = [(60000 + kind, kind, counts.get(kind, 2), value) for kind, value in values.items()]
    file = io.BytesIO()
    tifffile.imwrite(file, np.zeros((2, 2), "u1"), byteorder=byte_order, bigtiff=is_bigtiff, extratags=extra_tags)
    file.seek(0)
    variant = TiffVariant(byte_order=byte_order, is_bigtiff=is_bigtiff)
    tags = read_directory(file, tifffile.TiffFile(file).pages[0].offset, variant)
    for kind in values.keys() - {2}:
        assert tuple(tags[60000 + kind].numbers) == values[kind]

    # Write it again at the end of the file, and point the header there.
    offset = 2 * file.seek(0, io.SEEK_END)  # which is even
    file.seek(offset)
    file.write(write_directory(dict(reversed(tags.items())), offset, variant))
    file.seek(8 if is_bigtiff else 4)
    file.write(struct.pack(variant.offset_format, offset))
    file.seek(0)
    result = tifffile.TiffFile(file).pages[0].tags
    assert [tag.code for tag in result] == sorted(tags)
    for kind, value in values.items():
        tag = result[60000 + kind]
        assert (tag.dtype, tag.valueoffset % 2) == (kind, 0)
        assert tag.value == (bytes(value) if kind == 1 else value)


def test_tags_are_listed_by_name_in_every_directory():
    assert entries_of(camera_exif().tobytes()) == {"Make", "ISOSpeedRatings", "GPSLatitudeRef"}


@pytest.mark.parametrize(
    "block, expected",
    [
        pytest.param(b"junk", {"EXIF"}, id="unreadable"),
        pytest.param(block_of((305, 2, 2, b"a")), set(), id="software"),
        pytest.param(block_of((305, 2, 2, b"a"), next_directory=8), {"thumbnail"}, id="a second directory"),
        pytest.param(block_of((282, 5, 1, 0)), {"resolution"}, id="resolution"),
        pytest.param(block_of((282, 5, 1, 0), (296, 3, 1, b"\0\1")), set(), id="resolution with no unit"),
        pytest.param(
            block_of((700, 1, 1, b"a"), (33723, 1, 1, b"a"), (34675, 1, 1, b"a")),
            {"XMP", "IPTC", "colour profile"},
            id="parts of their own",
        ),
    ],
)
def test_what_a_block_holds_is_listed(block, expected):
    assert entries_of(block) == expected


def test_a_bare_iptc_record_is_wrapped_and_padded():
    assert iptc.in_tags({33723: Tag.of(7, b"abc")}) == b"8BIM\4\4\0\0\0\0\0\3abc\0"


def test_photoshops_resources_come_before_a_bare_record():
    assert iptc.in_tags({33723: Tag.of(7, b"abc"), 34377: Tag.of(1, b"8BIM")}) == b"8BIM"
    assert iptc.in_tags({}) is None


@pytest.mark.parametrize("name", [b"\0\0", b"\1a", b"\2ab\0"])
def test_the_record_is_found_past_a_name_of_any_length(name):
    other = b"8BIM\3\xed\0\0\0\0\0\2xy"
    assert iptc.in_resources(other + b"8BIM\4\4" + name + b"\0\0\0\3abc\0" + other) == b"abc"
    assert iptc.in_resources(other) == b""


RAMP = np.arange(256)


@pytest.mark.parametrize(
    "red, expected",
    [
        pytest.param(RAMP, True, id="a ramp"),
        pytest.param(RAMP[::-1], True, id="a falling ramp"),
        pytest.param(RAMP[:255], False, id="too few entries"),
        pytest.param(RAMP % 2 * 16, True, id="the largest steps"),
        pytest.param(RAMP % 2 * 17, False, id="steps too large"),
        pytest.param(np.where(np.isin(RAMP, (50, 100)), 255, RAMP), True, id="two marks"),
        pytest.param(np.where(np.isin(RAMP, (25, 50, 75, 100)), 255, RAMP), False, id="four marks"),
        pytest.param(RAMP.clip(0, 128), True, id="half of it changes"),
        pytest.param(RAMP.clip(0, 127), False, id="less of it changes"),
    ],
)
def test_a_lut_is_told_from_a_list_of_colours(red, expected):
    palette = np.zeros((len(red), 3), np.uint8)
    palette[:, 0] = red
    assert is_lut(palette) == expected


def test_a_resolution_is_rounded_and_limited():
    assert resolution.to_pixels_per_metre((72, 1e12)) == (2835, 2**31 - 1)
