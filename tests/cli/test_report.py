"""What is told about a file's noise, in the terminal and in --report."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

from gpu_bm3d import PoissonGaussianNoise, RicianNoise, SpeckleNoise, WhiteNoise
from gpu_bm3d.common.layout import Layout
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches import hot_pixels
from gpu_bm3d.file_batches.findings import Findings
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.inputs.streams import StreamItem

from ..support import need, noisy
from .folders import make, read_report

QUICK = ("--profile", "draft", "--backend", "cpu")
FLAT = np.full((16, 16, 1), 110.0)


def findings_for(*models, image=FLAT, **options):
    images = np.stack([image] * len(models))
    item = StreamItem(array=images, layout=Layout(images.shape, 3), noise=None, source=None, found=list(models))
    findings = Findings(Options(**options), wants_preview=True)
    findings.add(item, images, images + 1)
    return findings


def with_hot_pixels(shape, rows, columns):
    image = np.full(shape, 100.0)
    image[rows, columns] = 200
    return image


@pytest.mark.parametrize(
    "models, sigma",
    [
        ([WhiteNoise(4), WhiteNoise(0), WhiteNoise(10), WhiteNoise(1)], 5),
        ([WhiteNoise(0)], 0),
        ([RicianNoise(7)], 7),
        ([PoissonGaussianNoise(gain=2, sigma=5, offset=10)], 15),  # the root of 2 * (110 - 10) + 5**2
        ([PoissonGaussianNoise(gain=2, sigma=5, offset=200)], 5),
        ([WhiteNoise(4), SpeckleNoise(0.1)], None),
    ],
)
def test_sigma_is_the_mean_over_the_images_with_noise(models, sigma):
    assert findings_for(*models).sigma == sigma


@pytest.mark.parametrize(
    "sigmas, ending",
    [
        ([10], "sigma 10"),
        ([10, 11.9], "sigma 10, in the first of 2 images"),
        ([0, 12.1, 10], "sigma 12.1, in image 2 of 3; in all, sigma from 10 to 12.1"),
        ([0, 0], "no noise was found"),
    ],
)
def test_the_first_noisy_image_is_described_with_any_wide_range(sigmas, ending):
    assert findings_for(*map(WhiteNoise, sigmas)).describe_noise().endswith(ending)


def test_photon_noise_is_told_for_shadows_and_highlights():
    image = np.repeat([16.0, 400.0], 128).reshape(16, 16, 1)
    described = findings_for(PoissonGaussianNoise(gain=1, sigma=3), image=image).describe_noise()
    assert described.endswith("sigma from 5 in the shadows to 20.2 in the highlights")


def test_the_preview_is_the_middle_of_the_first_image():
    ramp = np.arange(2058.0).reshape(1, -1, 1)
    before, after = findings_for(WhiteNoise(0), image=ramp).preview
    assert before.ravel().tolist() == list(range(5, 2053))
    assert (after == before + 1).all()


@pytest.mark.parametrize(
    "options, sigma, is_described",
    [
        ("--sigma 20", 20, False),
        ("--noise rician:20", 20, False),
        ("--noise white", pytest.approx(25, rel=0.2), True),
        ("--noise poisson:2", None, False),
        ("--noise speckle:0.1", None, False),
    ],
)
def test_the_line_of_a_file_that_is_done(command, options, sigma, is_described):
    make("a.png")
    command("denoise", "a.png", "-o", "b.png", "--report", "report.jsonl", *options.split(), *QUICK)
    (line,) = read_report()
    assert list(line) == ["file", "output", "status", "sigma", "noise", "seconds", "error", "notes"]
    assert (line["file"], line["output"], line["status"], line["error"]) == ("a.png", "b.png", "done", None)
    assert line["sigma"] == sigma
    assert bool(line["noise"]) == is_described


def test_a_file_that_is_skipped_or_unreadable_has_no_sigma(command):
    make("in/a.png", "out/a.png")
    Path("in/b.png").touch()
    command("denoise", "in", "-o", "out", "--report", "report.jsonl", "--sigma", 20, *QUICK)
    skipped, failed = read_report()
    assert (skipped["status"], skipped["sigma"], skipped["error"]) == ("skipped", None, None)
    assert (failed["status"], failed["sigma"], failed["error"]) == ("failed", None, "it is empty; get a whole copy")


def test_overwrite_starts_the_report_anew(command):
    make("a.png")
    Path("report.jsonl").write_text("an earlier run\n")
    command("denoise", "a.png", "-o", "b.png", "--report", "report.jsonl", "--overwrite", *QUICK)
    assert len(read_report()) == 1


def test_a_report_that_cannot_be_written_stops_the_run(command):
    make("a.png")
    status, text = command("denoise", "a.png", "-o", "b.png", "--report", "a.png/report", *QUICK)
    assert status == 1
    assert "cannot be written" in text
    assert not Path("b.png").exists()


def test_the_summary_counts_only_the_pixels_that_were_done(command):
    make("in/sub/a.png", "in/other/a.png")
    np.save("in/done.npy", np.zeros((500, 600), np.uint8))
    np.save("in/nan.npy", np.full((500, 600), np.nan, np.float32))
    text = command("denoise", "in", "-o", "out", "--sigma", 0, *QUICK)[1]
    assert "1 done, 0 skipped, 1 failed; 2 subfolders left for --recursive. 0.3 MP in " in text


def test_hot_pixels_are_counted_once_across_strips_and_channels():
    rows = [10, 254, 257, 511, 512, 590]
    before = with_hot_pixels((600, 64, 3), rows, [5, 15, 25, 35, 45, 55])
    after = np.full_like(before, 100)
    after[10, 5] = 151  # less than half of its excess is gone
    after[590, 55] = 149
    assert hot_pixels.count_removed(before, after, WhiteNoise(2), is_mosaic=False) == 5
    assert hot_pixels.count_removed(before, after, WhiteNoise(0), is_mosaic=False) == 0
    assert hot_pixels.count_removed(before, after, WhiteNoise(17), is_mosaic=False) == 0  # under six sigmas


@pytest.mark.parametrize("side, count, expected", [(128, 9, False), (128, 10, True), (300, 13, False), (300, 14, True)])
def test_a_hint_takes_ten_hot_pixels_and_two_in_ten_thousand(side, count, expected):
    places = side // 2 - 50 + 7 * np.arange(count)
    image = with_hot_pixels((side, side, 1), places, places)
    assert hot_pixels.has_many(image, WhiteNoise(2), is_mosaic=False) is expected


@pytest.mark.parametrize("distance, height, expected", [(2, 49, True), (2, 51, False), (3, 51, True)])
def test_a_hint_counts_only_peaks_twice_as_high_as_the_range_around_them(distance, height, expected):
    places = 10 + 9 * np.arange(10)
    image = with_hot_pixels((128, 128, 1), places, places)
    image[places + distance, places - distance] += height
    assert hot_pixels.has_many(image, WhiteNoise(10), is_mosaic=False) is expected


@pytest.mark.parametrize("name", ["astronaut", "camera", "coffee", "grass"])
def test_a_photograph_draws_the_hint_only_if_it_has_hot_pixels(command, name):
    photograph = hot_pixels.middle_of(getattr(data, name)(), 256)
    image = noisy(photograph, 3).clip(0, 255).astype(np.uint8)
    Image.fromarray(image).save("plain.jpg", quality=95)
    assert "hint" not in command("denoise", "plain.jpg", "--sigma", 3, *QUICK)[1]

    image[5::11, 5::11] = 255
    Image.fromarray(image).save("hot.png")
    assert "--hot-pixels removes them" in command("denoise", "hot.png", "--sigma", 3, *QUICK)[1]


def test_hot_pixels_draw_one_hint_and_are_counted_when_removed(command):
    places = 4 + 5 * np.arange(12)
    image = noisy(with_hot_pixels((64, 64), places, places), 2).astype(np.uint8)
    Path("in").mkdir()
    for name in ("a", "b"):
        Image.fromarray(image).save(f"in/{name}.png")
    assert command("denoise", "in", "-o", "out", "--sigma", 2, *QUICK)[1].count("--hot-pixels removes them") == 1
    text = command("denoise", "in", "-o", "other", "--sigma", 2, "--hot-pixels", *QUICK)[1]
    assert text.count("hot or dead pixels removed: 12\n") == 2
    assert "hint" not in text


def test_the_hot_pixels_of_all_a_files_images_add_up():
    image = with_hot_pixels((16, 16, 1), 8, 8)
    findings = Findings(Options(Settings(hot_pixels=True), sigma=2), wants_preview=False)
    item = StreamItem(array=image, layout=Layout(image.shape, 2), noise=None, source=None, found=[None])
    for _ in range(3):
        findings.add(item, image[None], np.full_like(image, 100)[None])
    assert findings.hot_pixels_removed == 3


def test_poisson_noise_has_a_sigma_unless_it_was_asked_for():
    model = PoissonGaussianNoise(gain=2, sigma=5, offset=10)
    assert findings_for(model, noise="auto").sigma == 15
    assert findings_for(model, noise="poisson").sigma is None


def test_a_video_whose_chroma_changed_is_not_called_unchanged():
    findings = findings_for(WhiteNoise(0))
    assert findings.is_noiseless
    findings.is_changed = True
    assert not findings.is_noiseless


def test_the_count_does_not_depend_on_the_strips(monkeypatch):
    before = 100.0 + 100 * (np.random.default_rng(0).random((128, 64, 1)) < 0.15)
    after = np.full_like(before, 100)
    expected = hot_pixels.count_removed(before, after, WhiteNoise(2), is_mosaic=False)
    monkeypatch.setattr(hot_pixels, "STRIP_ROWS", 8)
    assert hot_pixels.count_removed(before, after, WhiteNoise(2), is_mosaic=False) == expected > 100


def test_in_photon_noise_a_hot_pixels_excess_is_in_the_images_units():
    before = with_hot_pixels((16, 16, 1), 8, 8)
    after = np.full_like(before, 100)
    after[8, 8] = 140
    assert hot_pixels.count_removed(before, after, PoissonGaussianNoise(gain=0.5), is_mosaic=False) == 1


def test_stars_in_a_mosaic_draw_no_hint(command):
    fits = need("astropy.io.fits", "the extra science")
    mosaic = np.full((160, 160), 100, np.float32)
    for place in range(10, 150, 12):
        mosaic[place : place + 2, place : place + 2] = 400  # one pixel in each of the four channels
    fits.writeto("a.fits", noisy(mosaic, 2), fits.Header({"BAYERPAT": "RGGB"}))
    status, text = command("denoise", "a.fits", "--sigma", 2, *QUICK)
    assert status == 0
    assert "hint" not in text
