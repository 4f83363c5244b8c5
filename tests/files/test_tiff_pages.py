"""What is made of a TIFF's pages: their axes, channels and palettes, and the tags that go with a new depth."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from gpu_bm3d.files import exif, storage
from gpu_bm3d.files.directories import TiffVariant
from gpu_bm3d.files.errors import DamageError
from gpu_bm3d.files.picture import NoData, Picture
from gpu_bm3d.files.tiff import TIFF, descriptions, writing

from .in_memory import coding
from .samples import ICC, pixels, read_pictures

GREY = pixels()[0]
RGB = pixels(3)[0]
LIST_OF_COLOURS = np.random.default_rng(0).integers(0, 256, (3, 256)).astype("u2")
RAMP = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
NO_DATA = 42113


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def first_picture(data, **options):
    tifffile.imwrite("in.tif", data, **options)
    return read_pictures("in.tif")[0]


def tag_values(path):
    with tifffile.TiffFile(path) as tiff:
        return {tag.code: tag.value for tag in tiff.pages[0].tags}


def overwrite_tag(code, value):
    with tifffile.TiffFile("in.tif", mode="r+b") as tiff:
        tiff.pages[0].tags[code].overwrite(value)


def ome(*pixels_attributes):
    images = "".join(f"<Image><Pixels {attributes}></Pixels></Image>" for attributes in pixels_attributes)
    return f"<OME>{images}</OME>"


@pytest.mark.parametrize(
    "description, axes",
    [
        (ome('DimensionOrder="XYZCT" SizeZ="3" SizeT="2"'), [("series", 1), ("T", 2), ("C", 1), ("Z", 3)]),
        (ome("DimensionOrder='XYTZC' SizeZ='3' SizeT='2'"), [("series", 1), ("C", 1), ("Z", 3), ("T", 2)]),
        (ome(*['DimensionOrder="XYZCT" SizeZ="3"'] * 2), [("series", 2), ("T", 1), ("C", 1), ("Z", 3)]),
        (ome('DimensionOrder="XYZCT" SizeZ="2"', 'DimensionOrder="XYZCT" SizeZ="4"'), []),
        ("ImageJ=1.54\nimages=6\nslices=3\nframes=2\n", [("T", 2), ("Z", 3)]),
        (ome('DimensionOrder = "XYZCT" SizeZ = "3" SizeT="2"'), [("series", 1), ("T", 2), ("C", 1), ("Z", 3)]),
        (ome('DimensionOrder="XYZCT" SizeZ="" SizeT="6"'), []),
        ("a caption", []),
    ],
)
def test_the_axes_that_a_description_gives(description, axes):
    picture = first_picture(np.zeros((6, 8, 8), "u1"), description=description, metadata=None)
    assert list(picture.axes) == axes


def test_the_colours_within_a_page_are_no_axis():
    picture = first_picture(np.zeros((2, 8, 8, 3), "u1"), ome=True, metadata={"axes": "TYXS"})
    assert dict(picture.axes) == {"series": 1, "T": 2, "Z": 1, "C": 1}


@pytest.mark.parametrize(
    "data, options, size",
    [
        (np.zeros((2, 8, 10, 3), "u2"), {}, (160, 960)),
        (np.zeros((5, 8, 10), "u2"), {"truncate": True}, (400, 800)),
        (np.zeros((8, 10), "u1"), {"colormap": RAMP}, (80, 240)),
    ],
)
def test_its_size(data, options, size):
    tifffile.imwrite("in.tif", data, **options)
    assert storage.inspect(Path("in.tif"))[1] == size


@pytest.mark.parametrize(
    "channels, options, model, kept",
    [
        (4, {"photometric": "rgb", "extrasamples": [2]}, "rgb", 1),
        (4, {"photometric": "rgb", "extrasamples": [0]}, "other", 0),
        (5, {"photometric": "rgb", "extrasamples": [0, 2]}, "other", 1),
        (5, {"photometric": "rgb", "extrasamples": [2, 0]}, "other", 2),
        (5, {"photometric": "rgb", "extrasamples": [2, 2]}, "other", 2),
        (4, {"photometric": "separated"}, "cmyk", 0),
        (3, {"photometric": "cielab"}, "other", 2),
    ],
)
def test_which_channels_are_denoised(channels, options, model, kept):
    picture = first_picture(np.zeros((8, 8, channels), "u1"), planarconfig="contig", **options)
    assert (picture.model, picture.kept) == (model, kept)


def test_a_mask_is_left_alone():
    tifffile.imwrite("in.tif", GREY, subfiletype=1)
    overwrite_tag(254, 4)
    assert read_pictures("in.tif")[0].kept == 1


@pytest.mark.parametrize("gain", [1, 257], ids=["8 bits", "16 bits"])
def test_a_list_of_colours_is_looked_up(through, gain):
    tifffile.imwrite("in.tif", GREY, colormap=LIST_OF_COLOURS * gain)
    assert_array_equal(tifffile.imread(through("in.tif", sigma=0)), LIST_OF_COLOURS.T[GREY])
    assert 270 not in tag_values("out.tif")  # which gave the old shape


def test_any_palette_from_imagej_is_a_lut():
    picture = first_picture(GREY, colormap=LIST_OF_COLOURS, imagej=True)
    assert (picture.model, picture.kept) == ("grey", 0)


@pytest.mark.parametrize("options", [(), ("--depth", 16)])
def test_a_map_of_classes_is_left_alone(through, options):
    tifffile.imwrite("in.tif", GREY, colormap=LIST_OF_COLOURS, extratags=[(NO_DATA, "s", 0, "0")])
    assert_array_equal(tifffile.imread(through("in.tif", None, *options)), GREY, strict=True)


def test_a_lut_is_stretched_with_the_samples(through):
    tifffile.imwrite("in.tif", GREY, colormap=RAMP)
    with tifffile.TiffFile(through("in.tif", None, "--depth", 16, sigma=0)) as tiff:
        assert_array_equal(tiff.pages[0].colormap[:, tiff.asarray()], RAMP[:, GREY])


def test_a_lut_that_is_lost_is_named(notes):
    tifffile.imwrite("in.tif", GREY, colormap=RAMP)
    assert notes("in.tif", "out.png") == ["the output cannot keep its LUT"]
    assert "floats cannot have its LUT, which is not kept" in notes("in.tif", "out.tif", "--depth", "float")
    assert tag_values("out.tif")[262] == tifffile.PHOTOMETRIC.MINISBLACK


@pytest.mark.parametrize("depth, name", [("float", "float"), (8, "uint8")])
def test_ome_names_the_new_type(through, depth, name):
    description = ome('Type="uint16" SignificantBits="12" SizeX="40"')
    tifffile.imwrite("in.tif", GREY.astype("u2"), description=description, metadata=None)
    assert tag_values(through("in.tif", None, "--depth", depth, sigma=0))[270] == ome(f'Type="{name}" SizeX="40"')


@pytest.mark.parametrize("depth, keeps_display_range", [("float", True), (16, False)])
def test_ranges_of_values_go_when_they_no_longer_hold(through, depth, keeps_display_range):
    tifffile.imwrite("in.tif", GREY, imagej=True, metadata={"min": 3, "max": 99}, extratags=[(281, "H", 1, 255)])
    after = tag_values(through("in.tif", None, "--depth", depth, sigma=0))
    assert ("min=3" in after[270]) == ("max=99" in after[270]) == keeps_display_range
    assert 281 not in after


def test_12_bits_are_stretched_to_16(through):
    tifffile.imwrite("in.tif", np.array([[0, 819, 4095, 0]], "u2"), bitspersample=12)
    assert tifffile.imread(through("in.tif", None, "--depth", 16, sigma=0)).tolist() == [[0, 13107, 65535, 0]]


@pytest.mark.parametrize("depth, marker", [(16, 65535), ("float", 255)])
def test_the_no_data_tag_follows_a_new_depth(through, depth, marker):
    tifffile.imwrite("in.tif", np.array([[0, 255]], "u1"), extratags=[(NO_DATA, "s", 0, "255")])
    assert tifffile.imread(through("in.tif", None, "--depth", depth, sigma=0)).tolist() == [[0, marker]]
    assert tag_values("out.tif")[NO_DATA] == str(marker)


def test_no_data_may_have_a_decimal_comma_and_holds_for_reduced_copies():
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(GREY.astype("f4"), subifds=1, extratags=[(NO_DATA, "s", 0, "-1,5")])
        writer.write(GREY[::2, ::2].astype("f4"), subfiletype=1)
    assert [picture.no_data for picture in read_pictures("in.tif")] == [NoData.only(-1.5), NoData.only(-1.5)]


@pytest.mark.parametrize("unit, dpi", [("inch", (10, 20)), ("centimeter", (25.4, 50.8)), ("none", None)])
def test_the_resolution_and_its_unit(through, unit, dpi):
    picture = first_picture(GREY, resolution=(10, 20), resolutionunit=unit)
    assert picture.dpi == (dpi and pytest.approx(dpi))
    before = tag_values("in.tif")
    after = tag_values(through("in.tif", sigma=0))
    assert [after[code] for code in (282, 283, 296, 305)] == [before[code] for code in (282, 283, 296, 305)]


def test_a_picture_from_another_format_brings_its_metadata():
    record = b"\x1c\2\x78\0\3abc"
    resources = b"8BIM\4\4\0\0" + struct.pack(">I", len(record)) + record
    picture = Picture(
        np.zeros((1, 8, 8, 4), "i2"),
        "other",
        kept=1,
        dpi=(72.5, 300),
        xmp=b"<x/>",
        photoshop=resources,
        no_data=NoData.only(-2000),
    )
    storage.write(Path("out.tif"), TIFF, [picture])
    tags = tag_values("out.tif")
    assert [np.divide(*tags[282]), np.divide(*tags[283]), tags[296]] == [72.5, 300, 2]
    assert [tags[700], tags[33723], tags[34377]] == [b"<x/>", record, resources]
    assert [tags[262], tags[338], tags[NO_DATA]] == [1, (0, 0, 2), "-2000"]


def test_only_tags_of_note_and_of_modest_length_go_into_exif():
    assert first_picture(GREY).exif is None
    tags = [(315, "s", 0, "Artist"), (65000, "B", 20000, bytes(20000)), (33550, "d", 3, (1, 1, 0))]
    assert exif.parse(first_picture(GREY, extratags=tags).exif).keys() == {282, 283, 296, 305, 315}


def test_what_only_a_tiff_holds_is_named(notes):
    tifffile.imwrite("in.tif", GREY, imagej=True, extratags=[(33550, "d", 3, (1, 1, 0))])
    assert notes("in.tif", "out.png") == [
        "the output cannot keep its description of its axes and units, georeferencing"
    ]


def test_a_tag_that_points_into_its_file_is_dropped_and_named(notes):
    tifffile.imwrite("in.tif", GREY, extratags=[(33630, "2I", 1, (1, 1))])
    assert notes("in.tif", "out.tif") == ["the output cannot keep its MetaMorph tags"]


def test_a_jpeg_page_counts_as_lossy(notes):
    tifffile.imwrite("in.tif", RGB, compression="jpeg")
    assert notes("in.tif", "out.jpg") == []


def test_a_volume_in_one_page(through):
    volume = np.stack([GREY, GREY[::-1]])
    tifffile.imwrite("in.tif", volume, volumetric=True, tile=(2, 16, 16), photometric="minisblack")
    with tifffile.TiffFile(through("in.tif", sigma=0)) as tiff:
        assert_array_equal(tiff.pages[0].asarray(), volume)


def test_a_large_output_is_a_bigtiff_with_its_exif(through, monkeypatch):
    monkeypatch.setattr(writing, "_MAX_CLASSIC_BYTES", GREY.nbytes - 1)
    camera = Image.Exif()
    camera[34665] = {34855: 3200}
    Image.fromarray(GREY).save("in.png", exif=camera)
    with tifffile.TiffFile(through("in.png", "out.tif", sigma=0)) as tiff:
        assert tiff.is_bigtiff
        assert tiff.pages[0].tags[34665].value == {"ISOSpeedRatings": 3200}


def test_ycbcr_follows_its_own_coefficients_and_ranges():
    red = (63, 102, 240)  # in BT.709, with luma from 16 to 235
    blue = (32, 240, 118)
    ranges = (16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1)
    weights = [(529, "2I", 3, (2126, 10000, 7152, 10000, 722, 10000))]
    tifffile.imwrite(
        "in.tif", np.array([[red, blue]], "u1"), photometric="ycbcr", subsampling=(1, 1), extratags=weights
    )
    overwrite_tag(532, ranges)
    assert_allclose(read_pictures("in.tif")[0].samples[0, 0], [(255, 0, 0), (0, 0, 255)], atol=2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_subsampled_ycbcr_is_read_as_it_is_stored(orientation):
    units = np.array([[[10, 20, 30, 40, 128, 128], [0] * 6]], "u1")  # the lumas of 2x2 pixels, and their chroma
    tags = [(274, "H", 1, orientation)]
    tifffile.imwrite("in.tif", units.reshape(2, 2, 3), photometric="ycbcr", subsampling=(1, 1), extratags=tags)
    overwrite_tag(530, (2, 2))
    assert read_pictures("in.tif")[0].samples[0, ..., 1].tolist() == [[10, 20], [30, 40]]


def test_each_page_of_a_fax_is_its_own():
    pages = [GREY > 90, GREY < 60]
    first, second = map(Image.fromarray, pages)
    first.save("in.tif", compression="group4", save_all=True, append_images=[second])
    assert_array_equal([picture.samples[0, ..., 0] for picture in read_pictures("in.tif")], pages)


def test_big_endian_floats_are_written_so_that_libtiff_reads_them(through):
    image = GREY.astype("f4")
    tifffile.imwrite("in.tif", GREY, byteorder=">", compression="zlib", predictor=True)
    assert_array_equal(
        imagecodecs.tiff_decode(through("in.tif", None, "--depth", "float", sigma=0).read_bytes()), image
    )


@pytest.mark.parametrize(
    "code, value, cause",
    [(259, 32809, "THUNDERSCAN, has no decoder"), (262, 32844, "LOGL, is not"), (339, 6, "complex")],
)
def test_what_is_not_read(refusal, code, value, cause):
    tifffile.imwrite("in.tif", GREY.astype("f8"))
    overwrite_tag(code, value)
    assert cause in refusal("in.tif")


def test_imagejs_display_range_goes_even_from_an_unended_last_line(through):
    tifffile.imwrite("in.tif", GREY, description="ImageJ=1.54\nmin=3\nmax=99", metadata=None)
    assert tag_values(through("in.tif", None, "--depth", 16, sigma=0))[270] == "ImageJ=1.54"


@pytest.mark.parametrize(
    "dtype, options, photometric",
    [("u2", (), "MINISBLACK"), ("f4", (), "MINISBLACK"), ("u2", ("--depth", 8), "PALETTE")],
)
def test_imagejs_lut_for_deep_samples_is_kept_or_named(notes, dtype, options, photometric):
    tifffile.imwrite("in.tif", np.array([GREY, GREY], dtype), colormap=LIST_OF_COLOURS, imagej=True, byteorder=">")
    notes("in.tif", "out.tif", *options)
    with tifffile.TiffFile("out.tif") as tiff:
        assert_array_equal(tiff.pages[0].colormap, LIST_OF_COLOURS)
        assert tiff.pages[0].photometric.name == photometric
    assert "LUT" in notes("in.tif", "out.npy")[0]


def test_big_endian_packed_bits_keep_their_values():
    image = np.array([[1, 819, 4095, 256]], "u2")
    picture = first_picture(image, bitspersample=12)
    picture.own["page"].variant = TiffVariant(byte_order=">")  # which tifffile cannot write for us
    storage.write(Path("out.tif"), TIFF, [picture])
    assert_array_equal(tifffile.imread("out.tif"), image)


def test_imagejs_count_of_images_must_be_met(refusal):
    tifffile.imwrite("in.tif", np.zeros((2, 8, 8), "u1"), description="ImageJ=1.54\nimages=3\n", metadata=None)
    assert "before its last image" in refusal("in.tif")


def test_its_xmp_iptc_and_profile_are_read_and_stay_out_of_its_exif():
    tags = [(700, "B", 4, b"<x/>"), (34377, "B", 4, b"8BIM"), (34675, 7, len(ICC), ICC)]
    picture = first_picture(GREY, extratags=tags)
    assert (picture.xmp, picture.photoshop, picture.icc, picture.exif) == (b"<x/>", b"8BIM", ICC, None)


@pytest.mark.parametrize("description, is_kept", [("a caption", True), (ome(""), False), ("ImageJ=1.54\n", False)])
def test_only_a_caption_goes_into_exif_as_its_description(description, is_kept):
    assert (270 in exif.parse(first_picture(GREY, description=description, metadata=None).exif)) is is_kept


@pytest.mark.parametrize(
    "options, kept", [({"description": ome("")}, 0), ({"extratags": [(34735, "H", 4, (1, 1, 0, 0))]}, 1)]
)
def test_a_list_of_colours_is_a_lut_in_ome_and_a_legend_in_a_map(options, kept):
    picture = first_picture(GREY, colormap=LIST_OF_COLOURS, metadata=None, **options)
    assert (picture.model, picture.kept) == ("grey", kept)
    assert picture.own_names == ["colours of its classes" if kept else "LUT"]
    assert len(picture.notes) == kept


def test_any_palette_of_16_bits_is_a_lut():
    assert first_picture(GREY.astype("u2"), colormap=np.tile(LIST_OF_COLOURS, 256)).own_names == ["LUT"]


def test_a_palette_of_4_bits_becomes_colours_of_8_and_keeps_its_caption(through):
    tifffile.imwrite("in.tif", GREY % 16, bitspersample=4, colormap=LIST_OF_COLOURS, description="a", metadata=None)
    assert_array_equal(tifffile.imread(through("in.tif", sigma=0)), LIST_OF_COLOURS.T[GREY % 16])
    assert tag_values("out.tif")[270] == "a"


def test_a_reduced_copy_stays_marked_as_one(through):
    tifffile.imwrite("in.tif", GREY, subfiletype=1)
    assert tag_values(through("in.tif", sigma=0))[254] == 1


@pytest.mark.parametrize("compression", [32946, 34925, 50000], ids=["old deflate", "LZMA", "Zstandard"])
def test_a_lossless_compression_is_kept_with_its_predictor(through, compression):
    tifffile.imwrite("in.tif", GREY.astype("i4"), compression=compression, predictor=True)
    after = tag_values(through("in.tif", sigma=0))
    assert (after[259], after[317]) == (compression, 2)


@pytest.mark.parametrize("dtype, predictor", [("u2", 2), ("f4", 3), ("i8", None)])
def test_a_picture_from_another_format_is_deflated_with_the_predictor_for_its_dtype(dtype, predictor):
    storage.write(Path("out.tif"), TIFF, [Picture(GREY[None, ..., None].astype(dtype), "grey")])
    tags = tag_values("out.tif")
    assert (tags[259], tags.get(317)) == (8, predictor)
    assert not tags.keys() & {270, 305}  # tifffile's own description and name


def test_a_resolution_in_exif_comes_before_another_and_is_per_inch_by_default():
    block = Image.Exif()
    block.update({282: 10.0, 283: 20.0})
    picture = Picture(GREY[None, ..., None], "grey", exif=block.tobytes()[6:], dpi=(72, 72))
    storage.write(Path("out.tif"), TIFF, [picture])
    assert [tag_values("out.tif")[code] for code in (282, 283, 296)] == [(10, 1), (20, 1), 2]


def test_a_resolution_of_zero_is_none(through):
    tifffile.imwrite("in.tif", GREY, resolution=(10, 20))
    overwrite_tag(283, (0, 1))
    assert read_pictures("in.tif")[0].dpi is None
    assert tag_values(through("in.tif", sigma=0))[296] == 1


def test_a_no_data_value_is_written_with_all_its_digits():
    storage.write(Path("out.tif"), TIFF, [Picture(np.zeros((1, 2, 2, 1)), "grey", no_data=NoData.only(0.1 + 0.2))])
    assert float(tag_values("out.tif")[NO_DATA]) == 0.1 + 0.2


def test_a_large_stack_behind_one_directory_stays_a_classic_tiff(through, monkeypatch):
    monkeypatch.setattr(writing, "_MAX_CLASSIC_BYTES", 1)
    tifffile.imwrite("in.tif", np.array([GREY, GREY]), imagej=True, truncate=True)
    with tifffile.TiffFile(through("in.tif", sigma=0)) as tiff:
        assert (tiff.is_bigtiff, len(tiff.pages)) == (False, 1)


def test_exif_is_appended_at_an_even_offset():
    camera = Image.Exif()
    camera[34665] = {34855: 3200}
    for width in range(1, 9):  # some of which leave the file at an odd length
        picture = Picture(GREY[None, :, :width, None], "grey", exif=camera.tobytes()[6:])
        storage.write(Path("out.tif"), TIFF, [picture])
        with Image.open("out.tif") as result:
            assert result.tag_v2[34665] % 2 == 0


def test_only_imagejs_description_loses_lines_that_look_like_a_display_range():
    assert descriptions.for_dtype(b"min=3\n", np.dtype("u1")) == b"min=3\n"


@pytest.mark.parametrize("options, model", [({"colormap": RAMP}, "a palette"), ({}, "direct colour")])
def test_the_coding_is_named(options, model):
    tifffile.imwrite("in.tif", GREY, compression="lzw", **options)
    assert coding(TIFF, Path("in.tif").read_bytes()) == {"compression": "lzw", "colour model": model}


def test_ycbcr_has_the_full_range_if_its_tag_is_malformed_and_keeps_its_alpha():
    coded = np.array([[[100, 128, 228, 7]]], "u1")
    tags = [(530, "H", 2, (1, 1)), (532, "2I", 6, (0,) * 12)]
    tifffile.imwrite("in.tif", coded, photometric="rgb", extrasamples=[2], extratags=tags)
    overwrite_tag(262, 6)
    assert read_pictures("in.tif")[0].samples.ravel().tolist() == [240, 29, 100, 7]


def test_a_file_with_no_directory_is_damaged(refusal):
    Path("in.tif").write_bytes(b"II*\0\0\0\0\0")
    assert "before its first image" in refusal("in.tif")


def test_a_page_must_give_a_length_for_each_of_its_strips():
    tifffile.imwrite("in.tif", GREY, rowsperstrip=8, compression="zlib")
    overwrite_tag(279, (9, 9))
    with open("in.tif", "rb") as file, pytest.raises(DamageError, match="where its pixels are"):
        TIFF.read(file)


def test_samples_of_no_known_type_are_not_read(refusal):
    tifffile.imwrite("in.tif", GREY.astype("f4"), metadata=None)
    overwrite_tag(258, 8)
    assert "of 8 bits, are of a type that is not read" in refusal("in.tif")


@pytest.mark.parametrize("gigabytes, is_bigtiff", [(1.7, False), (1.8, True)])
def test_two_pages_need_a_bigtiff_past_three_and_a_half_gigabytes(gigabytes, is_bigtiff):
    picture = Picture(np.broadcast_to(np.uint8(0), (1, 1000, round(gigabytes * 1e6), 1)), "grey")
    layout = writing.layout_for(picture)
    assert writing._choose_variant([picture, picture], [layout, layout]).is_bigtiff is is_bigtiff


def test_inverted_grey_with_imagejs_lut_stays_inverted_at_8_bits():
    picture = first_picture(GREY.astype("u2"), colormap=LIST_OF_COLOURS, imagej=True)
    picture.own["page"].photometric = tifffile.PHOTOMETRIC.MINISWHITE
    picture.samples = picture.samples.astype("u1")
    assert writing.layout_for(picture).photometric == tifffile.PHOTOMETRIC.MINISWHITE


@pytest.mark.parametrize("length, is_kept", [(16384, True), (16385, False)])
def test_the_longest_tag_that_goes_into_exif(length, is_kept):
    assert bool(first_picture(GREY, extratags=[(65000, "B", length, bytes(length))]).exif) is is_kept
