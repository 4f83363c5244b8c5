from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from gpu_bm3d.files import storage
from gpu_bm3d.files.dicom import DICOM
from gpu_bm3d.files.dicom import pixels as dicom_pixels
from gpu_bm3d.files.dicom.slices import read_slice
from gpu_bm3d.files.errors import DamageError, FileError, NoImageError

from ..support import clean, need, noisy, rms
from .in_memory import listed, measured
from .samples import denoised, pixels, read_pictures, write_dicom

GREY = pixels()[0]


@pytest.fixture
def pydicom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return need("pydicom", "the extra science")


def dataset(pydicom, **attributes):
    made = pydicom.Dataset()
    made.update(attributes)
    return made


def encapsulate(pydicom, holder, frame):
    holder.add_new("PixelData", "OB", pydicom.encaps.encapsulate([bytes(frame)]))
    holder["PixelData"].is_undefined_length = True


@pytest.mark.parametrize("syntax", [None, "RLELossless"])
def test_it_is_denoised_in_its_own_units_around_its_padding(pydicom, through, syntax):
    image = noisy(np.full((32, 32), 500), 10).astype("i2")
    image[:8] = -2000
    write_dicom("in.dcm", image, syntax, RescaleSlope=2, RescaleIntercept=-1024, PixelPaddingValue=-2000)
    assert_array_equal(pydicom.dcmread(through("in.dcm", "same.dcm", sigma=0)).pixel_array, image)
    assert_array_equal(np.load(through("in.dcm", "same.npy", sigma=0))[8:], 2 * image[8:] - 1024)
    after = pydicom.dcmread(through("in.dcm", sigma=20))
    assert (after.pixel_array[:8] == -2000).all()
    assert rms(after.pixel_array[8:], 500) < 2
    assert after.RescaleSlope == 2
    assert after.PatientName == "Test^Zoë"
    assert after.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]


def test_a_series_with_no_suffix_stays_one_across_resumed_runs(pydicom, command):
    for name in ("IM1", "1.2.840.2"):
        write_dicom(f"in/{name}", noisy(clean(24, 24)).astype("i2"))
        assert command("denoise", "in", "-o", "out")[0] == 0
    before = pydicom.dcmread("in/IM1")
    first = pydicom.dcmread("out/IM1")
    second = pydicom.dcmread("out/1.2.840.2")
    assert first.SeriesInstanceUID == second.SeriesInstanceUID != before.SeriesInstanceUID
    assert len({each.SOPInstanceUID for each in (before, first, second)}) == 3
    assert first.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID


def test_an_old_file_with_no_preamble(pydicom, through):
    image = GREY.astype("i2")
    write_dicom("whole.dcm", image)
    old = pydicom.dcmread("whole.dcm")
    old.preamble = None
    old.file_meta = pydicom.dataset.FileMetaDataset()
    old.save_as("in.dcm", implicit_vr=True, little_endian=True)
    assert_array_equal(pydicom.dcmread(through("in.dcm")).pixel_array, denoised(image))


@pytest.mark.parametrize(
    "syntax, encode",
    [
        ("ExplicitVRLittleEndian", None),
        ("JPEGLSLossless", imagecodecs.jpegls_encode),
        ("JPEGLosslessSV1", lambda frame: imagecodecs.jpeg8_encode(frame, lossless=True)),
        ("JPEG2000Lossless", lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="j2k", mct=False)),
    ],
)
def test_ybr_becomes_the_colours_that_it_stands_for(pydicom, notes, syntax, encode):
    rgb = pixels(3)[0]
    ybr = np.array(Image.fromarray(rgb).convert("YCbCr"))
    made = dataset(pydicom, SOPClassUID=pydicom.uid.SecondaryCaptureImageStorage)
    made.set_pixel_data(ybr, "YBR_FULL", 8)
    made.file_meta.TransferSyntaxUID = getattr(pydicom.uid, syntax)
    if encode:
        encapsulate(pydicom, made, encode(ybr))
    made.save_as("in.dcm", enforce_file_format=True)
    assert "its colour model changes from YBR_FULL to RGB" in notes("in.dcm", "out.dcm")
    assert_allclose(pydicom.dcmread("out.dcm").pixel_array, rgb, atol=3)  # Pillow rounds Y, Cb and Cr down


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_compressed_icon_is_decompressed_or_else_named(pydicom, notes, is_whole):
    write_dicom("plain.dcm", GREY.astype("u2"))
    made = pydicom.dcmread("plain.dcm")
    made.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLSLossless
    encapsulate(pydicom, made, imagecodecs.jpegls_encode(GREY.astype("u2")))
    icon = dataset(pydicom, Rows=8, Columns=8, SamplesPerPixel=1, PhotometricInterpretation="MONOCHROME2")
    icon.update({"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "PixelRepresentation": 0})
    encapsulate(pydicom, icon, imagecodecs.jpegls_encode(GREY[:8, :8].copy()) if is_whole else b"none")
    made.IconImageSequence = [icon]
    made.save_as("in.dcm")
    said = " ".join(notes("in.dcm", "out.dcm"))
    icons = [each.PixelData for each in pydicom.dcmread("out.dcm").get("IconImageSequence", [])]
    assert icons == ([GREY[:8, :8].tobytes()] if is_whole else [])
    assert ("IconImageSequence" in said) != is_whole
    assert "transfer syntax changes from JPEG-LS" in said


@pytest.mark.parametrize("slopes", [(2, 2), (2, 3)], ids=["shared", "per frame"])
def test_an_enhanced_image_has_its_scales_in_its_groups_and_stays_primary(pydicom, through, slopes):
    kinds = ["ORIGINAL", "PRIMARY", "VOLUME", "NONE"]
    groups = [
        dataset(
            pydicom,
            PixelValueTransformationSequence=[dataset(pydicom, RescaleSlope=slope, RescaleIntercept=-1024)],
            CTImageFrameTypeSequence=[dataset(pydicom, FrameType=kinds)],
        )
        for slope in dict.fromkeys(slopes)
    ]
    key = "SharedFunctionalGroupsSequence" if len(groups) == 1 else "PerFrameFunctionalGroupsSequence"
    frames = np.array([GREY, GREY[::-1]], "u2")
    write_dicom("in.dcm", frames, ImageType=kinds, **{key: groups})
    with tifffile.TiffFile(through("in.dcm", "out.tif", sigma=0)) as tiff:
        assert_array_equal([page.asarray() for page in tiff.pages], np.reshape(slopes, (2, 1, 1)) * frames - 1024)
    after = pydicom.dcmread(through("in.dcm", sigma=0))
    assert_array_equal(after.pixel_array, frames)
    assert after.ImageType == after[key][-1].CTImageFrameTypeSequence[0].FrameType == ["DERIVED", *kinds[1:]]


def test_the_range_of_its_values_is_made_true_again(pydicom, through):
    image = GREY.astype("u2")
    write_dicom("in.dcm", image, SmallestImagePixelValue=0, LargestImagePixelValue=255)
    after = pydicom.dcmread(through("in.dcm"))
    assert after.LargestImagePixelValue == after.pixel_array.max() < 255


def test_a_report_has_no_image_and_an_image_with_no_pixels_is_a_failure(pydicom, refusal):
    for name, kind in (("report", pydicom.uid.XRayRadiationDoseSRStorage), ("ct", pydicom.uid.CTImageStorage)):
        made = dataset(pydicom, SOPClassUID=kind, SOPInstanceUID="1.2.3")
        made.save_as(f"{name}.dcm", implicit_vr=True, little_endian=True, enforce_file_format=True)
    with pytest.raises(NoImageError, match="Radiation Dose"):
        storage.inspect(Path("report.dcm"))
    assert "image with no pixels" in refusal("ct.dcm")


@pytest.mark.parametrize(
    "attributes, expected",
    [
        ({"RescaleSlope": 2, "RescaleIntercept": -1024}, [-1024, -24]),
        ({"RescaleSlope": 1, "RescaleIntercept": -1024}, [-1024, -524]),
        ({"RescaleIntercept": -1024}, [-1024, -524]),
        ({"RescaleSlope": 0.5}, [0, 250]),
    ],
)
def test_another_format_gets_hounsfield_units(pydicom, through, attributes, expected):
    write_dicom("in.dcm", np.array([[0, 500]], "u2"), **attributes)
    assert np.load(through("in.dcm", "out.npy", sigma=0)).tolist() == [expected]


def test_a_frames_own_scale_comes_before_the_shared_one_and_that_before_the_files(pydicom):
    def group(intercept):
        return dataset(pydicom, PixelValueTransformationSequence=[dataset(pydicom, RescaleIntercept=intercept)])

    write_dicom(
        "in.dcm",
        np.zeros((3, 4, 5), "u2"),
        RescaleIntercept=1,
        SharedFunctionalGroupsSequence=[group(2)],
        PerFrameFunctionalGroupsSequence=[dataset(pydicom), group(3)],
    )
    assert [picture.scale.intercept for picture in read_pictures("in.dcm")] == [2, 3, 2]
    assert storage.inspect(Path("in.dcm"))[1] == (60, 120)


@pytest.mark.parametrize("dtype, bits, max_sample", [("u2", 12, 4095), ("i2", 12, 2047), ("i2", 16, None)])
def test_the_stored_bits_limit_the_samples(pydicom, dtype, bits, max_sample):
    write_dicom("in.dcm", GREY.astype(dtype), BitsStored=bits, HighBit=bits - 1)
    assert read_pictures("in.dcm")[0].max_sample == max_sample


def test_a_codecs_12_bits_get_their_sign(pydicom):
    image = GREY.astype("i2") - 128
    write_dicom("plain.dcm", image, BitsStored=12, HighBit=11)
    made = pydicom.dcmread("plain.dcm")
    made.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLSLossless
    encapsulate(pydicom, made, imagecodecs.jpegls_encode(image.view("u2") & 0xFFF))
    made.save_as("in.dcm")
    assert_array_equal(read_pictures("in.dcm")[0].samples[0, ..., 0], image)


def test_padding_may_be_a_range_in_either_order(pydicom):
    write_dicom("in.dcm", GREY.astype("i2"), PixelPaddingValue=-1000, PixelPaddingRangeLimit=-2000)
    assert read_pictures("in.dcm")[0].no_data == (-2000, -1000)


def test_monochrome1_is_inverted_grey(pydicom, through):
    write_dicom("in.dcm", GREY.astype("u2"), PhotometricInterpretation="MONOCHROME1")
    assert_array_equal(Image.open(through("in.dcm", "out.png", sigma=0)), 65535 - GREY.astype("u2"))


@pytest.mark.parametrize(
    "attributes", [{"Modality": "SEG"}, {"Modality": "RTDOSE"}, {"PhotometricInterpretation": "PALETTE COLOR"}], ids=str
)
def test_labels_doses_and_palettes_are_left_as_they_are(pydicom, through, attributes):
    write_dicom("in.dcm", GREY.astype("u2"), **attributes)
    assert pydicom.dcmread(through("in.dcm")) == pydicom.dcmread("in.dcm")


def test_planar_colour_of_an_odd_length_is_written_interleaved(pydicom, through):
    rgb = pixels(3)[0][:3, :5]
    made = dataset(pydicom, SOPClassUID=pydicom.uid.SecondaryCaptureImageStorage)
    made.set_pixel_data(rgb, "RGB", 8)
    made.PlanarConfiguration = 1
    made.PixelData = np.moveaxis(rgb, 2, 0).tobytes() + b"\0"
    made.save_as("in.dcm", enforce_file_format=True)
    after = pydicom.dcmread(through("in.dcm", sigma=0))
    assert_array_equal(after.pixel_array, rgb)
    assert after["PixelData"].VR == "OB"


def test_a_big_endian_file_stays_so(pydicom, through):
    write_dicom("little.dcm", GREY.astype("u2"))
    made = dataset(pydicom, **{element.keyword: element.value for element in pydicom.dcmread("little.dcm")})
    made.PixelData = GREY.astype(">u2").tobytes()
    made.file_meta = pydicom.dataset.FileMetaDataset()
    made.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRBigEndian
    made.save_as("in.dcm", enforce_file_format=True)
    after = pydicom.dcmread(through("in.dcm", sigma=0))
    assert after.file_meta.TransferSyntaxUID == pydicom.uid.ExplicitVRBigEndian
    assert_array_equal(after.pixel_array, GREY)


def test_lossy_compression_is_still_declared_when_it_is_undone(pydicom, through):
    made = dataset(pydicom, SOPClassUID=pydicom.uid.SecondaryCaptureImageStorage)
    made.set_pixel_data(GREY, "MONOCHROME2", 8)
    made.file_meta.TransferSyntaxUID = pydicom.uid.JPEGBaseline8Bit
    encapsulate(pydicom, made, imagecodecs.jpeg8_encode(GREY))
    made.save_as("in.dcm", enforce_file_format=True)
    assert pydicom.dcmread(through("in.dcm", sigma=0)).LossyImageCompression == "01"


def test_a_derived_image_says_how_it_was_made(pydicom, through):
    write_dicom("in.dcm", GREY.astype("u2"), DerivationDescription="Cropped.", LargestPixelValueInSeries=255)
    weak = pydicom.dcmread(through("in.dcm", "weak.dcm", sigma=0))
    twice = pydicom.dcmread(through("weak.dcm", "twice.dcm", sigma=0))
    strong = pydicom.dcmread(through("in.dcm", "strong.dcm"))
    assert weak.DerivationDescription.startswith("Cropped. Denoised by gpu-bm3d: ")
    assert weak.file_meta.MediaStorageSOPInstanceUID == weak.SOPInstanceUID
    assert "LargestPixelValueInSeries" not in weak
    assert weak.SeriesInstanceUID != strong.SeriesInstanceUID
    assert len(twice.SourceImageSequence) == 2


def test_a_signed_range_is_written_as_signed(pydicom, through):
    write_dicom("in.dcm", np.array([[-7, 9]], "i2"), SmallestImagePixelValue=0, LargestImagePixelValue=0)
    after = pydicom.dcmread(through("in.dcm", sigma=0))
    assert (after.SmallestImagePixelValue, after.LargestImagePixelValue) == (-7, 9)


def test_missing_frames_are_damage(pydicom, refusal):
    write_dicom("in.dcm", np.zeros((2, 4, 5), "u2"), "RLELossless")
    made = pydicom.dcmread("in.dcm")
    made.NumberOfFrames = 3
    made.save_as("in.dcm")
    assert "get a whole copy" in refusal("in.dcm")


def slice_with(**attributes):
    sagittal = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "ImagePositionPatient": [-2.504, 7, 9]}
    write_dicom("slice.dcm", np.zeros((2, 2), "u2"), **(sagittal | attributes))
    return read_slice(Path("slice.dcm"))


def test_a_slices_place(pydicom):
    place = slice_with(TemporalPositionIdentifier=0, InstanceNumber=7)
    assert (place.position, place.time, place.instance) == (2.5, 0, 7)
    place = slice_with(ImagePositionPatient=None)
    assert (place.position, place.time, place.instance) == (None, None, 0)
    assert slice_with(SeriesInstanceUID=None) is None


@pytest.mark.parametrize(
    "attributes, is_same_stack",
    [
        ({"ImageOrientationPatient": [0.001, 1, 0, 0, 0, -1], "InstanceNumber": 2}, True),
        ({"ImageOrientationPatient": [0.03, 1, 0, 0, 0, -1]}, False),
        ({"SeriesInstanceUID": "1.2.4"}, False),
        ({"EchoNumbers": 2}, False),
        ({"DiffusionBValue": 1000}, False),
        ({"ComplexImageComponent": "PHASE"}, False),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, False),
        ({"PixelSpacing": [2, 2]}, False),
        ({"Rows": 1}, False),
    ],
    ids=str,
)
def test_which_slices_make_one_stack(pydicom, attributes, is_same_stack):
    assert (slice_with(**attributes).series == slice_with().series) == is_same_stack


def test_float_pixels(pydicom, through):
    image = GREY.astype("f4") / 8
    write_dicom("integers.dcm", GREY.astype("u2"), LargestImagePixelValue=255)
    made = pydicom.dcmread("integers.dcm")
    for keyword in ("PixelData", "BitsStored", "HighBit", "PixelRepresentation"):
        del made[keyword]
    made.BitsAllocated = 32
    made.FloatPixelData = image.tobytes()
    made.save_as("in.dcm")
    after = pydicom.dcmread(through("in.dcm", sigma=3))
    assert_array_equal(after.pixel_array, denoised(image, 3), strict=True)
    assert "LargestImagePixelValue" not in after


def test_16_bit_colour_in_jpeg_2000(pydicom):
    rgb = pixels(3, "u2")[0]
    made = dataset(pydicom, SOPClassUID=pydicom.uid.SecondaryCaptureImageStorage)
    made.set_pixel_data(rgb, "RGB", 16)
    made.file_meta.TransferSyntaxUID = pydicom.uid.JPEG2000Lossless
    encapsulate(pydicom, made, imagecodecs.jpeg2k_encode(rgb, codecformat="j2k", mct=False))
    made.save_as("in.dcm", enforce_file_format=True)
    assert_array_equal(read_pictures("in.dcm")[0].samples[0], rgb)


@pytest.mark.parametrize(
    "attributes, cause",
    [
        ({"Rows": None}, "its pixels have no Rows"),
        ({"NumberOfFrames": [1, 2]}, "count of frames is not a number"),
        ({"RescaleSlope": [1, 2]}, "slope or intercept is not a number"),
        ({"SamplesPerPixel": 3, "PhotometricInterpretation": "HSV"}, "HSV, which is not read"),
    ],
    ids=str,
)
def test_what_is_said_of_a_header_that_cannot_be_followed(pydicom, refusal, attributes, cause):
    write_dicom("in.dcm", GREY.astype("u2"), **attributes)
    assert cause in refusal("in.dcm")


def compressed(pydicom, syntax, frames, image=GREY):
    """Return a data set that describes `image`, and holds these encoded frames."""
    made = dataset(pydicom, SOPClassUID=pydicom.uid.SecondaryCaptureImageStorage)
    made.set_pixel_data(image, "RGB" if image.shape[-1] == 3 else "MONOCHROME2", 8 * image.itemsize)
    made.file_meta.TransferSyntaxUID = getattr(pydicom.uid, syntax)
    made.add_new("PixelData", "OB", pydicom.encaps.encapsulate([bytes(frame) for frame in frames]))
    made["PixelData"].is_undefined_length = True
    return made


def decode(made):
    return dicom_pixels.decode(made, made.file_meta.TransferSyntaxUID)


def bytes_of(made):
    made.save_as("made.dcm", enforce_file_format=True)
    return Path("made.dcm").read_bytes()


@pytest.mark.parametrize("syntax", ["JPEGLossless", "JPEGLosslessSV1"])
def test_grey_in_lossless_jpeg(pydicom, syntax):
    made = compressed(pydicom, syntax, [imagecodecs.jpeg8_encode(GREY, lossless=True)])
    assert_array_equal(decode(made)[0, ..., 0], GREY)


def test_a_frame_that_decodes_in_planes_is_interleaved(pydicom, monkeypatch):
    rgb = pixels(3)[0]
    monkeypatch.setattr(imagecodecs, "jpegls_decode", lambda frame: np.moveaxis(rgb, 2, 0))
    assert_array_equal(decode(compressed(pydicom, "JPEGLSLossless", [b"ab"], rgb))[0], rgb)


@pytest.mark.parametrize(
    "heights, cause",
    [([24, 24], "before its last"), ([25, 25, 25], "before its last"), ([24, 24, 8], "differ in size")],
)
def test_frames_that_do_not_match_their_header_are_damage(pydicom, heights, cause):
    frames = [imagecodecs.jpegls_encode(np.zeros((height, 40), "u1")) for height in heights]
    with pytest.raises(DamageError, match=cause):
        decode(compressed(pydicom, "JPEGLSLossless", frames, np.array([GREY] * 3)))


def test_a_syntax_with_no_decoder_is_named(pydicom):
    with pytest.raises(FileError, match=r"MPEG2.* do not decode here"):
        decode(compressed(pydicom, "MPEG2MPML", [b"ab"]))


@pytest.mark.parametrize(
    "syntax, was_lossy, is_lossless",
    [("JPEGLSLossless", "00", True), ("JPEGLSLossless", "01", False), ("JPEGExtended12Bit", "00", False)],
)
def test_a_file_is_lossless_unless_it_or_its_syntax_says_otherwise(pydicom, syntax, was_lossy, is_lossless):
    made = compressed(pydicom, syntax, [b"ab"])
    made.LossyImageCompression = was_lossy
    assert ("lossless coding" in listed(DICOM, bytes_of(made))) is is_lossless


def test_the_memory_counts_every_colour(pydicom):
    assert measured(DICOM, bytes_of(compressed(pydicom, "JPEGLSLossless", [b"ab"], pixels(3)[0]))) == (960, 2880)


def test_what_belongs_to_the_old_bytes_is_dropped(pydicom, notes):
    made = compressed(pydicom, "JPEGLSLossless", [imagecodecs.jpegls_encode(GREY)])
    made.update({"ExtendedOffsetTable": bytes(8), "ExtendedOffsetTableLengths": bytes(8)})
    made.preamble = b"II*\0".ljust(128, b"\1")
    bytes_of(made)
    (note,) = notes("made.dcm", "out.dcm")
    after = pydicom.dcmread("out.dcm")
    assert "transfer syntax" in note
    assert after.preamble == bytes(128)
    assert "ExtendedOffsetTable" not in after
    assert "LossyImageCompression" not in after


def test_an_uncompressed_file_keeps_its_syntax_and_gains_no_attributes_of_its_pixels(pydicom, through):
    write_dicom("plain.dcm", GREY.astype("u2"), DerivationDescription="a" * 1020, ImageType="ORIGINAL")
    made = pydicom.dcmread("plain.dcm")
    made.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    made.save_as("in.dcm")
    after = pydicom.dcmread(through("in.dcm", sigma=0))
    assert after.file_meta.TransferSyntaxUID == pydicom.uid.DeflatedExplicitVRLittleEndian
    assert set(after.dir()) - set(made.dir()) == {"SourceImageSequence"}
    assert after["PixelData"].VR == "OW"
    assert after.SourceImageSequence[0].ReferencedSOPClassUID == pydicom.uid.CTImageStorage
    assert len(after.DerivationDescription) == 1024
    assert after.ImageType == ["DERIVED", "SECONDARY"]


def test_a_deflated_file_is_not_cut_off_for_being_shorter_than_its_pixels(pydicom):
    write_dicom("plain.dcm", np.zeros((64, 64), "u2"))
    made = pydicom.dcmread("plain.dcm")
    made.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    assert "lossless coding" in listed(DICOM, bytes_of(made))


def test_a_derived_uid_is_the_same_in_every_release(pydicom, through):
    write_dicom("in.dcm", GREY.astype("u2"))
    recipe = "profile fast, noise sigma 0, strength 1, as usual"
    expected = pydicom.uid.generate_uid(entropy_srcs=["gpu-bm3d", "SeriesInstanceUID", "1.2.3", recipe])
    assert pydicom.dcmread(through("in.dcm", sigma=0)).SeriesInstanceUID == expected


def test_an_old_file_that_names_no_syntax_and_no_colours_is_grey(pydicom, through):
    write_dicom("whole.dcm", GREY.astype("u2"))
    old = pydicom.dcmread("whole.dcm")
    del old.SamplesPerPixel, old.PhotometricInterpretation, old.file_meta.TransferSyntaxUID
    old.save_as("in.dcm", implicit_vr=False, little_endian=True)
    after = pydicom.dcmread(through("in.dcm", sigma=0))
    assert after.file_meta.TransferSyntaxUID == pydicom.uid.ExplicitVRLittleEndian
    assert after.PhotometricInterpretation == "MONOCHROME2"
    assert_array_equal(after.pixel_array, GREY)


def test_signed_padding_may_be_stored_as_unsigned(pydicom):
    write_dicom("plain.dcm", GREY.astype("i2"))
    made = pydicom.dcmread("plain.dcm")
    made.add_new("PixelPaddingValue", "US", 65536 - 2000)
    made.save_as("in.dcm")
    assert read_pictures("in.dcm")[0].no_data == (-2000, -2000)


def test_an_image_of_one_bit_is_left_as_it_is(pydicom):
    write_dicom("in.dcm", np.zeros((4, 4), "u2"), BitsAllocated=1, BitsStored=1, HighBit=0, PixelData=b"\x0f\x0f")
    (picture,) = read_pictures("in.dcm")
    assert picture.kept == 1
    assert "left as they are" in picture.notes[0]


def test_ybr_of_12_bits_is_neutral_at_2048_and_clipped_at_4095():
    ybr = np.array([[1000, 2048, 2048], [4000, 2048, 3048]], "u2")
    assert dicom_pixels._ybr_to_rgb(ybr, bits=12).tolist() == [[1000, 1000, 1000], [4095, 3286, 4000]]


def test_a_file_that_describes_pixels_and_has_none_is_a_failure_whatever_its_kind(pydicom, refusal):
    made = dataset(pydicom, SOPClassUID=pydicom.uid.SegmentationStorage, SOPInstanceUID="1.2.3", BitsAllocated=8)
    made.save_as("in.dcm", implicit_vr=True, little_endian=True, enforce_file_format=True)
    assert "image with no pixels" in refusal("in.dcm")
