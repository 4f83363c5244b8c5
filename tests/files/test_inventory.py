"""For every format: a plain file gets no note, and whatever else a file has is either in the output or in a note."""

import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from gpu_bm3d.files.formats import FORMATS
from gpu_bm3d.files.inventory import Inventory, compare

from ..support import need
from .samples import ICC, camera_exif, pixels, write_dicom, write_dng
from .tools import make_clip, run

MARK = b"a mark that no writer would make"
RGB = pixels(3)[0]
GREY = pixels()[0]


def by_pillow(**options):
    return lambda path: Image.fromarray(RGB).save(path, **options)


def by_cjxl(path):
    Image.fromarray(RGB).save("source.ppm")
    run(f"cjxl source.ppm {path} -d 0 -e 1 --container=1")


def by_pillow_heif(path):
    need("pillow_heif", "the extra raw").from_bytes("RGB", RGB.shape[1::-1], RGB.tobytes()).save(path)


def by_nibabel(path):
    need("nibabel", "the extra science").Nifti1Image(GREY[..., None], np.eye(4)).to_filename(path)


def appended(data):
    return data + MARK


def with_box(data):
    return data + struct.pack(">I4s", 8 + len(MARK), b"mark") + MARK


def with_png_chunk(data):
    chunk = b"prVT" + MARK  # whose last capital says that it depends on the pixels
    return data[:33] + len(MARK).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) + data[33:]


def with_riff_chunk(data):
    data += b"MARK" + struct.pack("<I", len(MARK)) + MARK
    return data[:4] + struct.pack("<I", len(data) - 8) + data[8:]


def with_bmp_profile(data):
    """Lengthen the header to its fifth version, and point it at a profile after the pixels."""
    more = struct.pack("<16x4s52xII4x", b"DEBM", len(data) + 84 - 14, len(MARK))
    return data[:10] + struct.pack("<II", 54 + 84, 124) + data[18:54] + more + data[54:] + MARK


def with_codestream_comment(data):
    start = 4 + int.from_bytes(data[4:6])
    return data[:start] + struct.pack(">3H", 0xFF64, 4 + len(MARK), 1) + MARK + data[start:]


def with_tiff_tag(code, kind):
    def edit(data):
        with tifffile.TiffFile(io.BytesIO(data)) as tiff:
            place = tiff.pages[0].tags[315].offset
        return data[:place] + struct.pack("<HHI", code, kind, len(MARK) // 4) + data[place + 8 :]

    return edit


def with_signature(data):
    pydicom = need("pydicom", "the extra science")
    dataset = pydicom.dcmread(io.BytesIO(data))
    dataset.DigitalSignaturesSequence = [pydicom.Dataset.from_json({"04000100": {"vr": "UI", "Value": ["1.2"]}})]
    dataset.DigitalSignaturesSequence[0].Signature = MARK
    file = io.BytesIO()
    dataset.save_as(file)
    return file.getvalue()


def with_fits_table(data):
    fits = need("astropy.io.fits", "the extra science")
    table = fits.BinTableHDU.from_columns([fits.Column("text", "32A", array=[MARK])], name="STARS")
    file = io.BytesIO()
    fits.HDUList([*fits.open(io.BytesIO(data)), table]).writeto(file)
    return file.getvalue()


class Case(NamedTuple):
    suffix: str
    make_plain: Callable
    add_mark: Callable
    name: str  # by which a note calls what holds the mark
    target: str | None = None


CASES = {
    "png": Case(".png", by_pillow(), with_png_chunk, "prVT chunk"),
    "tiff": Case(".tif", by_pillow(artist=MARK.decode()), with_tiff_tag(65000, 13), "tag 65000"),
    "jpeg": Case(".jpg", by_pillow(), appended, "data after the image"),
    "webp": Case(".webp", by_pillow(exif=camera_exif()), with_riff_chunk, "MARK chunk"),
    "bmp": Case(".bmp", by_pillow(), with_bmp_profile, "colour profile"),
    "pnm": Case(".ppm", by_pillow(), lambda data: data.replace(b"\n", b"\n#" + MARK + b"\n", 1), "comments"),
    "npy": Case(".npy", lambda path: np.save(path, GREY), appended, "data after the image"),
    "jpeg2000": Case(".jp2", by_pillow(), with_box, "mark box"),
    "j2k": Case(".j2k", by_pillow(), with_codestream_comment, "comment"),
    "jpegxl": Case(".jxl", by_cjxl, with_box, "mark box"),
    "avif": Case(".avif", by_pillow(speed=10), with_box, "mark box"),
    "heic": Case(".heic", by_pillow_heif, with_box, "mark box"),
    "nifti": Case(".nii", by_nibabel, appended, "data after the image"),
    "mrc": Case(
        ".mrc", lambda path: need("mrcfile", "the extra science").write(path, GREY), appended, "data after the image"
    ),
    "fits": Case(
        ".fits", lambda path: need("astropy.io.fits", "the extra science").writeto(path, GREY), with_fits_table, "STARS"
    ),
    "dicom": Case(".dcm", lambda path: write_dicom(path, GREY.astype("u2")), with_signature, "DigitalSignatures"),
    "raw": Case(
        ".dng",
        lambda path: write_dng(path, np.full((32, 32), 900), [(315, "s", 0, MARK.decode())]),
        with_tiff_tag(65000, 4),
        "tag 65000",
        target=".tif",
    ),
    "video": Case(".mp4", lambda path: make_clip(path, "-c:v libx264"), with_box, "mark box"),
}


@pytest.mark.parametrize("form", FORMATS, ids=lambda form: form.name)
def test_what_a_file_has_is_kept_or_named(notes, form):
    case = CASES[form.name]
    own = case.target or case.suffix
    case.make_plain(f"plain{case.suffix}")
    assert notes(f"plain{case.suffix}", f"plain_out{own}") == []

    marked = Path(f"marked{case.suffix}")
    marked.write_bytes(case.add_mark(Path(f"plain{case.suffix}").read_bytes()))
    assert MARK in marked.read_bytes()
    for suffix in (own, ".mkv" if form.stream else ".npy"):
        said = " ".join(notes(marked, f"out{suffix}", "--overwrite"))
        is_kept = MARK in Path(f"out{suffix}").read_bytes()
        whole_parts = "EXIF" in said or "DICOM attributes" in said  # which are not spelt out if nothing of them stays
        assert (case.name in said or whole_parts) != is_kept, said


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "jp2", "avif"])
def test_a_conversion_that_keeps_everything_gets_no_note(notes, suffix):
    Image.fromarray(RGB).save("in.webp", lossless=True, icc_profile=ICC, exif=camera_exif(), xmp=b"<x:xmpmeta/>")
    assert notes("in.webp", f"out.{suffix}") == []


def test_one_note_names_all_that_a_conversion_drops(notes):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "Night")
    Image.fromarray(RGB).save("in.png", pnginfo=text, icc_profile=ICC, exif=camera_exif(), dpi=(300, 300))
    assert notes("in.png", "out.jpg") == ["the output cannot keep its lossless coding, text"]
    (note,) = notes("in.png", "out.ppm")
    assert set(note.removeprefix("the output cannot keep its ").split(", ")) == {
        "colour profile",
        "text",
        "resolution",
        "EXIF",
    }


def test_a_change_of_compression_is_told(notes):
    Image.fromarray(RGB).save("in.tif", compression="jpeg")
    assert notes("in.tif", "out.tif") == ["its compression changes from jpeg to deflate"]


def test_the_note_comes_from_the_written_file_and_not_from_what_the_writer_means_to_do(notes, monkeypatch):
    Image.fromarray(RGB).save("in.jpg", icc_profile=ICC)
    monkeypatch.setattr("gpu_bm3d.files.png._new_chunks", lambda picture: [])
    assert notes("in.jpg", "out.png") == ["the output cannot keep its colour profile"]


def test_names_from_a_file_cannot_steer_the_terminal(notes):
    Image.fromarray(RGB).save("in.webp", exif=camera_exif())
    Path("in.webp").write_bytes(with_riff_chunk(Path("in.webp").read_bytes()).replace(b"MARK", b"\x1b[2J"))
    assert notes("in.webp", "out.webp") == ["the output cannot keep its ?[2J chunk"]


def inventory_of(*entries):
    inventory = Inventory()
    for entry in entries:
        inventory.add_another(*entry)
    return inventory


def test_lost_details_are_named_unless_their_whole_part_is_lost():
    before = inventory_of(
        ("EXIF", "Make"), ("EXIF", "Model"), ("EXIF", "Model"), ("GPS", "North"), ["track"], ["track"]
    )
    after = inventory_of(("EXIF", "Model"), ["track"], ["something new"])
    assert compare(before, after) == ["the output cannot keep its EXIF (Make, Model no. 2), GPS, track no. 2"]


def test_a_note_names_twelve_details_and_counts_the_rest():
    before = inventory_of(*[("tags", letter) for letter in "abcdefghijklmno"])
    assert compare(before, inventory_of(("tags", "a"))) == [
        "the output cannot keep its tags (b, c, d, e, f, g, h, i, j, k, l, m and 2 more)"
    ]


@pytest.mark.parametrize(
    "new_format, notes_on_coding", [("tiff", ["its compression changes from a to b"]), ("png", [])]
)
def test_changed_values_are_told_and_changed_coding_only_within_a_format(new_format, notes_on_coding):
    before = Inventory(coding={"compression": "a"}, format="tiff")
    after = Inventory(coding={"compression": "b"}, format=new_format)
    before.add("video", "codec", "old")
    after.add("video", "codec", "new")
    assert compare(before, after) == ["the codec of its video changes from old to new", *notes_on_coding]


def test_a_part_that_is_lost_is_named_though_a_detail_of_it_stays():
    before = inventory_of(["EXIF"], ("EXIF", "Make"))
    assert compare(before, inventory_of(("EXIF", "Make"))) == ["the output cannot keep its EXIF"]


def test_twelve_lost_details_are_all_named():
    (note,) = compare(inventory_of(*[("tags", letter) for letter in "abcdefghijklm"]), inventory_of(("tags", "a")))
    assert note.endswith("k, l, m)")


def test_a_note_quotes_120_characters_of_a_value():
    before = Inventory()
    after = Inventory()
    before.add("title", value="a" * 200)
    after.add("title", value="b" * 200)
    assert compare(before, after) == [f"its title changes from {'a' * 120} to {'b' * 120}"]
