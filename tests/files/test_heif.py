"""AVIF and HEIC, and the container that they share."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from gpu_bm3d.files.avif import AVIF
from gpu_bm3d.files.errors import DamageError, FileError
from gpu_bm3d.files.file_format import Size
from gpu_bm3d.files.heic import HEIC
from gpu_bm3d.files.heif import images
from gpu_bm3d.files.heif.items import HeifItem, ItemProperty, ItemTable
from gpu_bm3d.files.heif.reading import read_items
from gpu_bm3d.files.heif.writing import pack_file
from gpu_bm3d.files.picture import from_pixels

from ..support import need, rms
from .in_memory import box, by_pillow, coding, listed, measured, read, written
from .samples import ICC, assert_camera_exif, camera_exif, pixels

RGB = pixels(3)[0]
SMALL_AVIF = by_pillow(RGB[:8, :8], "AVIF", speed=10)


def test_heic_is_turned_once(through):
    heif = need("pillow_heif", "the extra raw")
    image = pixels(3)[0]
    heif.from_bytes("RGB", (40, 24), image.tobytes()).save(
        "in.heic", quality=-1, chroma=444, matrix_coefficients=0, exif=camera_exif().tobytes()
    )
    before, after = (np.array(heif.open_heif(path)) for path in ("in.heic", through("in.heic", sigma=0)))
    assert_array_equal(after, before)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_lossless_avif_has_its_metadata_and_its_turn_and_stays_exact(through, orientation):
    image = pixels(4)[0]
    Image.fromarray(image).save("in.png", exif=camera_exif(orientation), icc_profile=ICC)
    with Image.open(through("in.png", "out.avif", sigma=0)) as result:  # which has its orientation from the container
        assert result.info["icc_profile"] == ICC
        assert_array_equal(ImageOps.exif_transpose(result), ImageOps.exif_transpose(Image.open("in.png")))
    assert_camera_exif("out.avif", orientation)


@pytest.mark.parametrize("options", [{}, {"tile_rows": 1, "tile_cols": 1}], ids=["one tile", "four"])
@pytest.mark.parametrize("quality", [90, 100])
def test_an_avif_is_known_for_lossless_by_its_quantiser(notes, quality, options):
    Image.fromarray(np.tile(pixels()[0], (6, 4))).save("in.avif", quality=quality, speed=10, **options)
    assert notes("in.avif", "out.jpg") == (["the output cannot keep its lossless coding"] if quality == 100 else [])


def with_property(data, box):
    """Give the first item of an AVIF that Pillow wrote one more property."""
    data = bytearray(data)

    def span(kind):
        start = data.index(kind) - 4
        return start, start + int.from_bytes(data[start : start + 4])

    old_offset = (span(b"mdat")[0] + 8).to_bytes(4)
    start, end = span(b"ipma")
    data[start + 18] += 1
    data.insert(end, 0x80 | data[start + 18])
    data[span(b"ipco")[1] : span(b"ipco")[1]] = box
    for kind, more in ((b"ipma", 1), (b"ipco", len(box)), (b"iprp", len(box) + 1), (b"meta", len(box) + 1)):
        start, end = span(kind)
        data[start : start + 4] = (end - start + more).to_bytes(4)
    place = data.index(old_offset, span(b"iloc")[0])
    data[place : place + 4] = (span(b"mdat")[0] + 8).to_bytes(4)
    return bytes(data)


def test_an_avifs_crop_is_kept_and_other_formats_get_only_what_it_shows(notes):
    Image.fromarray(np.tile(pixels(3)[0], (4, 2, 1))).save("plain.avif", speed=10)  # 96 rows of 80
    crop = struct.pack(">I4s8i", 40, b"clap", 48, 1, 32, 1, -6, 1, 10, 1)
    Path("in.avif").write_bytes(with_property(Path("plain.avif").read_bytes(), crop))
    assert notes("in.avif", "out.avif") == []
    assert crop in Path("out.avif").read_bytes()
    assert notes("in.avif", "out.png") == ["the output cannot keep its pixels outside the crop"]
    top = (96 - 32) // 2 + 10
    left = (80 - 48) // 2 - 6
    whole = imagecodecs.avif_decode(Path("plain.avif").read_bytes())
    assert_array_equal(Image.open("out.png"), whole[top : top + 32, left : left + 48])


@pytest.mark.parametrize("bits", [10, 12])
def test_a_deep_avif_keeps_its_depth_and_its_colour_space(bits):
    image = pixels(3, "u2")[0] >> (16 - bits)
    data = imagecodecs.avif_encode(image, level=90, bitspersample=bits, primaries=9, transfer=16, speed=10)
    picture = read(AVIF, data)
    assert picture.max_sample == 2**bits - 1
    result = written(AVIF, picture)
    assert coding(AVIF, result) == {"depth": f"{bits} bits"}
    assert b"nclx" + struct.pack(">HH", 9, 16) in result


def test_an_avif_keeps_its_light_levels():
    light_levels = box(b"clli", struct.pack(">HH", 1000, 400))
    assert light_levels in written(AVIF, read(AVIF, with_property(by_pillow(RGB, "AVIF", speed=10), light_levels)))


def test_an_avifs_crop_comes_before_its_rotation_and_both_are_essential():
    crop = ItemProperty(b"clap", struct.pack(">8i", 20, 1, 12, 1, 0, 1, 0, 1), essential=True)
    picture = from_pixels(pixels(4)[0], exif=camera_exif(5).tobytes()[6:], icc=ICC, own={"properties": [crop]})
    table = read_items(io.BytesIO(written(AVIF, picture)))
    colours, alpha, exif = table.items.values()
    for image in (colours, alpha):
        last_three = [(each.kind, each.essential) for each in image.properties[-3:]]
        assert last_three == [(b"clap", True), (b"irot", True), (b"imir", True)]
    assert exif.references == {b"cdsc": [table.primary_id]}


@pytest.mark.parametrize("lossless", [False, True])
def test_a_heic_is_lossless_only_if_its_source_was(lossless):
    need("pillow_heif", "the extra raw")
    data = written(HEIC, from_pixels(RGB, lossless=lossless))
    assert measured(HEIC, data) == Size(pixels=960, bytes=960 * 8)
    assert ("lossless coding" in listed(HEIC, data)) == lossless
    result = read(HEIC, data)
    assert result.lossless == lossless
    assert rms(result.samples[0], RGB) <= (0 if lossless else 2)


def test_a_heic_keeps_its_depth_and_its_premultiplied_alpha():
    heif = need("pillow_heif", "the extra raw")
    source = io.BytesIO()
    heif.from_bytes("RGBa;16", (40, 24), pixels(4, "u2")[0].tobytes()).save(source)
    data = written(HEIC, read(HEIC, source.getvalue()))
    result = heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False)
    assert (result.mode, result.info["bit_depth"]) == ("RGBa;16", 10)


def size_property(width=200, height=100):
    return ItemProperty(b"ispe", struct.pack(">4xII", width, height))


def image_item(*properties, **references):
    references = {kind.encode(): targets for kind, targets in references.items()}
    return HeifItem(kind=b"hvc1", properties=[size_property(), *properties], references=references)


def crop_property(width, height, across=0, down=0):
    """Return a clean aperture, with each number in halves."""
    return ItemProperty(b"clap", struct.pack(">8i", 2 * width, 2, 2 * height, 2, 2 * across, 2, 2 * down, 2))


def auxiliary_item(urn):
    return image_item(ItemProperty(b"auxC", bytes(4) + urn + b"\0"))


def colour_property(primaries, transfer, matrix=6):
    return ItemProperty(b"colr", b"nclx" + struct.pack(">3Hx", primaries, transfer, matrix))


def heif_of(*items):
    """Return a file of these items, numbered from 1. The first is the primary one."""
    table = ItemTable(items=dict(enumerate(items, start=1)), primary_id=1)
    return pack_file(b"heic\0\0\0\0", table, dict.fromkeys(table.items, b"data"))


@pytest.mark.parametrize(
    "crop, expected",
    [
        (crop_property(50, 20, across=-75, down=40), (slice(80, 100), slice(0, 50))),
        (crop_property(50, 20, across=-76), None),
        (crop_property(50, 20, down=41), None),
        (crop_property(0, 20), None),
        (ItemProperty(b"clap", bytes(32)), None),
    ],
    ids=["in a corner", "past the left", "past the bottom", "empty", "divided by zero"],
)
def test_a_crop_counts_only_if_it_lies_within_the_image(crop, expected):
    assert images.crop_of(image_item(crop)) == expected


@pytest.mark.parametrize(
    "item_property, expected",
    [
        (colour_property(1, 13), set()),
        (colour_property(2, 2), set()),
        (colour_property(12, 13), {"colour space"}),
        (colour_property(1, 16), {"colour space"}),
        (colour_property(1, 13, matrix=0), {"lossless coding"}),
        (ItemProperty(b"colr", b"rICC" + ICC), {"colour profile"}),
        (ItemProperty(b"pasp", struct.pack(">II", 1, 1)), set()),
        (ItemProperty(b"pasp", struct.pack(">II", 4, 3)), {"pixel aspect ratio"}),
        (ItemProperty(b"mdcv", bytes(24)), {"HDR light levels"}),
        (ItemProperty(b"abcd", b""), {"abcd property"}),
        (crop_property(192, 100), set()),
        (crop_property(190, 100), {"pixels outside the crop"}),
    ],
)
def test_an_images_properties_are_listed(item_property, expected):
    assert listed(HEIC, heif_of(image_item(item_property))) == expected


@pytest.mark.parametrize(
    "item, expected",
    [
        (auxiliary_item(b"urn:mpeg:hevc:2015:auxid:1"), set()),
        (auxiliary_item(b"urn:mpeg:hevc:2015:auxid:2"), {"depth map"}),
        (auxiliary_item(b"urn:mpeg:mpegB:cicp:systems:auxiliary:depth"), {"depth map"}),
        (auxiliary_item(b"urn:com:apple:photo:2020:aux:hdrgainmap"), {"HDR gain map"}),
        (auxiliary_item(b"urn:com:apple:photo:2019:aux:skymatte"), {"auxiliary image skymatte"}),
        (HeifItem(kind=b"tmap"), {"HDR gain map"}),
        (image_item(thmb=[1]), {"thumbnail"}),
        (HeifItem(kind=b"Exif", references={b"cdsc": [1]}), {"EXIF"}),
        (HeifItem(kind=b"Exif", references={b"cdsc": [7]}), set()),
        (HeifItem(kind=b"mime", content_type=b"text/plain"), {"text/plain item"}),
    ],
)
def test_a_second_item_is_listed(item, expected):
    assert listed(HEIC, heif_of(image_item(), item)) == expected


def test_a_grid_is_judged_by_its_first_tile_and_its_tiles_are_not_listed():
    tile = image_item(colour_property(9, 16, matrix=0))
    assert listed(HEIC, heif_of(image_item(dimg=[2, 3]), tile, image_item())) == {"lossless coding"}


@pytest.mark.parametrize("trailer, name", [(box(b"mpvd"), "video"), (b"this is no box", "data after the image")])
def test_what_a_phone_appends_is_listed(trailer, name):
    assert listed(HEIC, heif_of(image_item()) + trailer) == {name}


def test_the_newest_version_of_every_box_is_read():
    def full_box(kind, version, body, flags=0):
        return box(kind, struct.pack(">BxH", version, flags) + body)

    item_id = 70_000
    entry = full_box(b"infe", 3, struct.pack(">I2x4s", item_id, b"mime") + b"name\0text/plain\0")
    # Offsets of 2 bytes, lengths of 1, a base of 4 and indices of 2. Two extents lie in the item data, from byte 1.
    locations = bytes([0x21, 0x42]) + struct.pack(">IIH2xIH HHB HHB", 1, item_id, 1, 1, 2, 0, 4, 2, 0, 0, 3)
    associations = struct.pack(">IIB3H", 1, item_id, 3, 0x8002, 0, 1)
    parts = [
        full_box(b"pitm", 1, item_id.to_bytes(4)),
        full_box(b"iinf", 1, (1).to_bytes(4) + entry),
        full_box(b"iloc", 2, locations),
        full_box(b"iref", 1, box(b"dimg", struct.pack(">IH2I", item_id, 2, 5, 80_000))),
        box(b"iprp", box(b"ipco", box(b"aaaa", b"A") + box(b"bbbb", b"B")) + full_box(b"ipma", 1, associations, 1)),
        box(b"idat", b"0123456789"),
    ]
    file = io.BytesIO(full_box(b"meta", 0, b"".join(parts)))
    item = read_items(file).primary
    assert (item.kind, item.content_type) == (b"mime", b"text/plain")
    assert item.properties == [(b"bbbb", b"B", True), (b"aaaa", b"A", False)]
    assert item.references == {b"dimg": [5, 80_000]}
    assert item.read(file) == b"56123"


def test_a_small_image_may_be_padded_to_the_least_coded_size():
    image = HeifItem(kind=b"hvc1", properties=[size_property(64, 64), crop_property(16, 16)])
    assert listed(HEIC, heif_of(image)) == set()


def test_a_heic_of_several_images_is_lossless_only_if_all_were():
    need("pillow_heif", "the extra raw")
    data = written(HEIC, from_pixels(RGB, lossless=True), from_pixels(RGB[:16], lossless=False))
    assert measured(HEIC, data).pixels == (24 + 16) * 40
    assert [picture.lossless for picture in HEIC.read(io.BytesIO(data))] == [False, False]


def test_a_heic_sequence_with_no_still_image_is_refused():
    need("pillow_heif", "the extra raw")
    with pytest.raises(FileError, match="animation"):
        measured(HEIC, box(b"ftyp", b"msf1") + box(b"moov"))


@pytest.mark.parametrize(
    "old, new, cause",
    [
        (b"meta", b"free", "no list of items"),
        (b"iloc", b"free", "list of items is incomplete"),
        (b"pitm\0\0\0\0\0\1", b"pitm\0\0\0\0\0\7", "no item 7"),
        (b"ipma\0\0\0\0\0\0\0\1", b"ipma\0\0\0\0\0\0\0\2", "too short"),
        (b"\x0cmdat", b"\x0dmdat", "ends inside a box"),
    ],
)
def test_a_broken_list_of_items_is_damage(old, new, cause):
    with pytest.raises(DamageError, match=cause):
        read_items(io.BytesIO(heif_of(image_item()).replace(old, new)))


def test_a_profile_overrules_the_codes_of_a_colour_space():
    image = image_item(colour_property(12, 13), ItemProperty(b"colr", b"prof" + ICC))
    assert listed(HEIC, heif_of(image)) == {"colour profile"}


def test_the_primary_image_is_listed_though_another_is_derived_from_it():
    tone_map = HeifItem(kind=b"tmap", references={b"dimg": [1]})
    assert listed(HEIC, heif_of(image_item(colour_property(12, 13)), tone_map)) == {"colour space", "HDR gain map"}


def test_a_grid_may_itself_say_that_it_is_lossless():
    assert listed(HEIC, heif_of(image_item(colour_property(1, 13, 0), dimg=[2]), image_item())) == {"lossless coding"}


def test_exif_that_names_no_image_describes_the_primary_one():
    assert listed(HEIC, heif_of(image_item(), HeifItem(kind=b"Exif"))) == {"EXIF"}


def test_an_avif_from_another_format_is_marked_as_srgb():
    assert b"nclx" + struct.pack(">HH", 1, 13) in written(AVIF, from_pixels(RGB[:8, :8]))


@pytest.mark.parametrize("kind", [b"pasp", b"mdcv", b"cclv", b"amve", b"reve", b"ndwt", b"udes", b"altt", b"crtt"])
def test_an_avifs_property_is_carried_if_it_stays_true(kind, monkeypatch):
    data = with_property(SMALL_AVIF, box(kind, bytes(24)))
    monkeypatch.setattr("gpu_bm3d.files.pillow.open_as", lambda plugin, file: Image.open(io.BytesIO(SMALL_AVIF)))
    monkeypatch.setattr(imagecodecs, "avif_decode", lambda data, index: RGB)  # which would judge the made-up body
    assert [each.kind for each in read(AVIF, data).own["properties"]] == [kind]


def test_a_heic_keeps_its_colour_space_and_xmp_and_is_not_turned_twice():
    heif = need("pillow_heif", "the extra raw")
    source = io.BytesIO()
    options = {"color_primaries": 12, "save_nclx_profile": True, "xmp": b"<x/>", "exif": camera_exif(6).tobytes()}
    heif.from_bytes("RGB", (40, 24), RGB.tobytes()).save(source, **options)
    picture = read(HEIC, source.getvalue())
    assert_camera_exif(io.BytesIO(by_pillow(RGB, "PNG", exif=picture.exif)), orientation=1)
    info = heif.open_heif(io.BytesIO(written(HEIC, picture))).info
    assert (info["nclx_profile"]["color_primaries"], info["xmp"], info["chroma"]) == (12, b"<x/>", 444)
