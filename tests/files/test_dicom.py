from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from gpu_bm3d.files import storage
from gpu_bm3d.files.errors import NoImageError

from ..support import clean, need, noisy, rms
from .samples import denoised, pixels, write_dicom

GREY = pixels()[0]


@pytest.fixture
def pydicom():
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
    assert (after.pixel_array[:8] == -2000).all() and rms(after.pixel_array[8:], 500) < 2
    assert after.RescaleSlope == 2 and after.PatientName == "Test^Zoë"
    assert after.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]


def test_a_series_with_no_suffix_stays_one_across_resumed_runs(pydicom, command):
    for name in ("IM1", "1.2.840.2"):
        write_dicom(f"in/{name}", noisy(clean(24, 24)).astype("i2"))
        assert command("denoise", "in", "-o", "out")[0] == 0
    before, first, second = map(pydicom.dcmread, ("in/IM1", "out/IM1", "out/1.2.840.2"))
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
    assert ("IconImageSequence" in said) != is_whole and "transfer syntax changes from JPEG-LS" in said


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
