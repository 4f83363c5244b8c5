"""What is found in a file's images, and the words in which that and a run's end are told."""

import io
import logging
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, RicianNoise, WhiteNoise, cli, experiments
from gpu_bm3d.backends.errors import BackendError
from gpu_bm3d.cli import arguments, bench, doctor, help_pages, machine, reporting, run, sheets, terminal
from gpu_bm3d.cli.wrapping import wrap
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches import hot_pixels
from gpu_bm3d.file_batches.discovery import Listing
from gpu_bm3d.file_batches.findings import Findings
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.file_batches.tasks import Outcome, Task
from gpu_bm3d.file_batches.work import Work
from gpu_bm3d.files.errors import FileError

from ..files.samples import camera_exif, write_dng
from ..support import need
from .folders import CLIP, IMAGE, make, read_report, write_video

TASK = Task(Path("a.png"), Path("b.png"))
FLAT = np.full((128, 128, 1), 100.0)
SPOTTED = FLAT.copy()
SPOTTED[8:128:10, 64] = 200  # twelve hot pixels


def add(findings, model, before, after=None, **options):
    findings.add(Mock(found=[model]), before[None], (before if after is None else after)[None], **options)
    return findings


def new_findings(**options):
    return Findings(Options(**options), wants_preview=True)


# Findings.


def test_the_preview_is_a_copy_of_the_first_item():
    image = FLAT.copy()
    findings = add(new_findings(), WhiteNoise(1), image)
    image[...] = 0
    add(findings, WhiteNoise(1), image)
    assert_array_equal(findings.preview, [FLAT, FLAT])


def test_no_preview_is_kept_unasked():
    assert add(Findings(Options(), wants_preview=False), WhiteNoise(1), FLAT).preview is None


def test_noise_in_one_channel_counts_and_sigma_is_the_mean_of_all():
    findings = add(new_findings(), WhiteNoise((0, 0, 6)), FLAT.repeat(3, axis=2))
    assert not findings.is_noiseless
    assert findings.sigma == 2


def test_correlated_noise_has_the_sigma_of_its_kernel():
    assert add(new_findings(), CorrelatedNoise([[3, 4]]), FLAT).sigma == pytest.approx(5)


@pytest.mark.parametrize("rest, sigma", [(16, 5), (np.nan, 3)])
def test_photon_noise_is_told_at_the_brightness_of_the_finite_pixels(rest, sigma):
    image = np.full((16, 16, 1), float(rest))
    image[0] = np.nan
    assert add(new_findings(), PoissonGaussianNoise(gain=1, sigma=3), image).sigma == sigma


def test_photon_noise_is_told_at_the_mean_brightness_before_denoising():
    image = np.zeros((32, 8, 1))
    image[:8] = 64
    assert add(new_findings(), PoissonGaussianNoise(gain=1, sigma=3), image, after=0 * image).sigma == 5


def test_the_hint_at_hot_pixels_goes_by_the_result_of_the_first_noisy_image():
    findings = add(new_findings(), WhiteNoise(0), FLAT)
    add(findings, WhiteNoise(2), FLAT, after=SPOTTED)
    add(findings, WhiteNoise(2), FLAT)
    assert findings.has_hot_pixels
    assert findings.hot_pixels_removed is None


def test_a_star_in_a_mosaic_is_not_counted_as_a_hot_pixel():
    flat = FLAT.repeat(4, axis=2)
    star = flat.copy()
    star[64, 64] = 400
    for is_mosaic, count in ((False, 1), (True, 0)):
        findings = new_findings(settings=Settings(hot_pixels=True))
        assert add(findings, WhiteNoise(2), star, after=flat, is_mosaic=is_mosaic).hot_pixels_removed == count


@pytest.mark.parametrize("value", [0, 200], ids=["dead", "hot"])
def test_a_pixel_that_is_wrong_in_one_channel_counts(value):
    flat = np.full((128, 128, 3), 100, np.uint8)
    image = flat.copy()
    image[8:128:10, 64, 1] = value
    assert hot_pixels.has_many(image, WhiteNoise(2), is_mosaic=False)
    assert hot_pixels.count_removed(image, flat, WhiteNoise(2), is_mosaic=False) == 12
    assert hot_pixels.count_removed(image, image + 1, WhiteNoise(2), is_mosaic=False) == 0


def test_infinity_is_no_hot_pixel():
    assert not hot_pixels.has_many(np.where(SPOTTED > 100, np.inf, 100), WhiteNoise(2), is_mosaic=False)


@pytest.mark.parametrize("sigma, expected", [(15, True), (18, False)])
def test_in_correlated_noise_a_hot_pixel_is_six_of_its_sigmas_out(sigma, expected):
    assert hot_pixels.has_many(SPOTTED, CorrelatedNoise(np.full((2, 2), sigma / 2)), is_mosaic=False) is expected


def test_the_middle_of_an_image():
    image = np.arange(60).reshape(6, 10)
    assert_array_equal(hot_pixels.middle_of(image, 2), image[2:4, 4:6])
    assert_array_equal(hot_pixels.middle_of(image, 8), image[:, 1:9])


# The report and the narrator.


def test_the_report_has_four_decimals_of_seconds_and_its_folder_is_made(tmp_path):
    report = tmp_path / "new/folder/report"
    reporting.Ledger(report, Options()).record(Outcome(TASK, seconds=1.234567))
    assert read_report(report)[0]["seconds"] == 1.2346


def test_a_file_that_failed_is_neither_counted_in_its_series_nor_called_alone():
    ledger = reporting.Ledger(None, Options(stack="video"))
    alone = Outcome(TASK, status="failed", is_one_image=True)
    ledger.record(alone)
    ledger.record(Outcome(TASK, status="failed", joined_to=Path("a.png")))
    assert alone.notes == []
    assert not ledger.series_lengths


@pytest.mark.parametrize(
    "outcome, out, err",
    [
        (Outcome(TASK, status="failed", error="bad"), "", "error: a.png: bad\n"),
        (Outcome(TASK, status="skipped", error="odd"), "a.png: passed over: odd\n", ""),
        (Outcome(TASK, hot_pixels_removed=0), "a.png: hot or dead pixels removed: 0\n", ""),
        (Outcome(TASK, notes=["one", "two"]), "a.png: note: one\na.png: note: two\n", ""),
        (
            Outcome(TASK._replace(may_replace=False), status="skipped"),
            "a.png: skipped, since b.png exists; to replace it, add -o and --overwrite\n",
            "",
        ),
    ],
)
def test_only_failures_go_to_stderr(capsys, outcome, out, err):
    reporting.Narrator(Options(), []).tell(outcome)
    assert capsys.readouterr() == (out, err)


def test_many_files_of_planes_draw_one_hint(capsys):
    narrator = reporting.Narrator(Options(), [])
    narrator.tell(Outcome(TASK, could_be_stack=True))
    narrator.tell(Outcome(TASK, could_be_stack=True))
    assert capsys.readouterr().out.count("hint") == 1


def test_a_megapixel_is_a_million_and_one_file_is_singular(capsys):
    ledger = reporting.Ledger(None, Options())
    ledger.record(Outcome(TASK, pixels=50_000_000))
    reporting.Narrator(Options(), []).sum_up(ledger, Listing(other_files=1), seconds=2.04)
    assert capsys.readouterr().out == "1 done, 0 skipped, 0 failed; 1 other file passed over. 50.0 MP in 2.0 s.\n"


def test_pages_of_different_sizes_draw_no_hint(command):
    for height in (8, 9, 10, 11):
        tifffile.imwrite("in.tif", IMAGE[:height], append=True)
    assert "hint" not in command("denoise", "in.tif", "--sigma", 0)[1]


def test_four_numbered_files_are_enough_for_a_hint_unless_frames_are_asked_for(command):
    make(*(f"in/{number}.png" for number in range(4)))
    assert "hint" in command("denoise", "in", "-o", "one", "--sigma", 0)[1]
    assert "hint" not in command("denoise", "in", "-o", "two", "--sigma", 0, "--stack", "frames")[1]


def test_a_note_that_holds_for_every_page_is_said_once(command):
    tifffile.imwrite("in.tif", np.full((2, 8, 8), 1.3, "f4"), photometric="minisblack")
    assert command("denoise", "in.tif", "--sigma", 0, "--depth", 8)[1].count("are clipped") == 1


def test_what_a_video_loses_is_told(command):
    write_video("in.mkv", CLIP)
    assert "note: the codec of its video changes" in command("denoise", "in.mkv", "-o", "out.webm", "--sigma", 0)[1]


def test_a_series_that_is_done_is_not_read_again(command):
    make("in/1.png", "in/2.png", "out/1.png", "out/2.png")
    status, text = command("denoise", "in", "-o", "out", "--stack", "video")
    assert status == 0
    assert "0 done, 2 skipped, 0 failed" in text
    assert "Writing to" not in text


def test_two_named_files_get_a_summary(command):
    make("a.png", "b.png")
    assert command("denoise", "a.png", "b.png", "-o", "out", "--sigma", 0)[1].startswith("2 done")


def test_an_interruption_after_the_only_file_does_not_deny_its_output(command, monkeypatch):
    make("a.png")
    monkeypatch.setattr(run.Run, "_final_status", Mock(side_effect=KeyboardInterrupt))
    assert command("denoise", "a.png", "--sigma", 0)[1].endswith("Interrupted. Every output that exists is whole.\n")


def test_a_preview_replaces_no_file_unasked(command):
    make("a.png")
    Path("preview.png").write_text("mine")
    assert command("denoise", "a.png", "--sigma", 0, "--preview", "preview.png")[0] == 0
    assert Path("preview.png").read_text() == "mine"


# The terminal.


@pytest.mark.parametrize("error", [FileError("x"), BackendError("x", "y"), KeyError("x")], ids=repr)
def test_an_error_that_is_not_of_usage_has_status_1_and_goes_to_stderr(capsys, error):
    assert terminal.say_error(error, subject="a.png: ") == 1
    out, err = capsys.readouterr()
    assert out == ""
    assert "error: a.png: " in err


def test_what_a_stream_cannot_encode_is_escaped():
    assert terminal._printable("é写", io.TextIOWrapper(io.BytesIO(), "latin-1")) == "é\\u5199"


def test_a_table_keeps_its_lines_and_loses_its_control_codes(capsys):
    terminal.say_verbatim("a\x1b\n b")
    assert capsys.readouterr().out == "a\\x1b\n b\n"


def test_a_warning_names_the_option_for_the_data_range(capsys):
    with terminal.warnings_as_messages():
        warnings.simplefilter("always")
        warnings.warn("pass data_range=", stacklevel=1)
    assert capsys.readouterr().err == "warning: pass --data-range\n"


def test_a_stream_with_no_descriptor_is_no_pipe_and_has_80_columns():
    assert not terminal._is_pipe(io.StringIO())
    assert terminal.terminal_width(io.StringIO()) == 80


def test_a_terminal_that_gives_no_width_has_80_columns(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(terminal.os, "get_terminal_size", lambda descriptor: Mock(columns=0))
        assert terminal.terminal_width(Mock()) == 80


@pytest.mark.parametrize("phrase", ["ulimit -v", "dask worker a", "-o 'my out'", "--sigma 25", "--stack video"])
def test_what_is_to_be_typed_stays_on_one_line(phrase):
    assert wrap(f"use {phrase}", 4) == ["use", phrase]


def test_a_word_is_indented_only_if_it_still_fits():
    assert wrap("a 12345678 123456789", 10, indent=2) == ["a 12345678", "123456789"]
    assert wrap("abc 12345678", 10, indent=2) == ["abc", "  12345678"]


def test_help_goes_below_a_term_that_leaves_it_no_margin():
    assert help_pages._entry("--ab", "text", column=8) == "  --ab  text"
    assert help_pages._entry("--abc", "text", column=8) == "  --abc\n        text"


def test_help_is_no_wider_than_100_columns(command, monkeypatch):
    monkeypatch.setattr(help_pages, "terminal_width", lambda stream: 300)
    assert 90 < max(map(len, command("denoise", "--help")[1].splitlines())) <= 100


def test_help_shows_defaults_as_they_are_typed_and_no_second_one(command):
    text = " ".join(command("demo", "--help")[1].split())
    assert "Default: 25. " in text
    assert "Default: demo.png." in text
    assert "Default: default" not in text


# The other commands.


@pytest.fixture
def compared(command, monkeypatch):
    """Run compare, and give the call by which it would score the methods."""

    def run(*words):
        compare = Mock(**{"return_value.sheet.return_value": Image.new("L", (1, 1))})
        monkeypatch.setattr(experiments, "compare", compare)
        status, text = command("compare", *words)
        assert status == 0
        assert "several" not in text
        return compare.call_args

    return run


def test_compare_takes_a_photograph_upright_and_without_its_alpha(compared):
    Image.fromarray(IMAGE).convert("LA").save("a.png", exif=camera_exif(6))
    assert_array_equal(compared("a.png", "--sigma", 5).args[0], np.rot90(IMAGE, -1)[..., None])


def test_compare_passes_on_its_options_and_the_files_peak(compared):
    Path("a.pgm").write_bytes(b"P5 1 1 100 a")
    given = compared("a.pgm", "--noise", "rician:5", "--backend", "numpy", "--methods", "fast, mean").kwargs
    assert given == {
        "noise": RicianNoise(5),
        "methods": ["fast", "mean"],
        "channel_axis": -1,
        "data_range": 100,
        "backend": "numpy",
        "seed": 0,
    }


def test_compare_develops_a_raw_file(compared):
    write_dng("a.dng", np.full((32, 48), 900))
    assert compared("a.dng", "--sigma", 5).args[0].shape == (32, 48, 3)


def test_compare_refuses_a_video_by_name(command):
    write_video("a.mkv", CLIP)
    status, text = command("compare", "a.mkv", "--sigma", 5)
    assert status == 1
    assert text.startswith("error: a.mkv: it is a video")


def test_a_lossy_sheet_has_quality_92(command):
    sheet = Image.fromarray(IMAGE)
    sheets.save_sheet(sheet, Path("sheet.JPG"), overwrite=False)
    sheet.save("expected.jpg", quality=92)
    assert Path("sheet.JPG").read_bytes() == Path("expected.jpg").read_bytes()


def test_a_kernel_is_never_unpickled(tmp_path):
    np.save(tmp_path / "kernel.npy", np.array([[3, 4]], object))
    with pytest.raises(ValueError, match="allow_pickle"):
        arguments.parse_noise(f"correlated:{tmp_path / 'kernel.npy'}")


def test_bench_scores_the_clipped_result_of_images_with_their_own_noise(monkeypatch):
    denoise = Mock(side_effect=lambda noisy, sigma, **options: np.full_like(noisy, 300))
    monkeypatch.setattr(bench, "denoise", denoise)
    row = bench._measure("cpu", "fast", np.full((64, 64), 204, np.uint8), images=2, repeats=1)
    first, second = denoise.call_args_list[0].args[0]
    assert row["psnr"] == pytest.approx(20 * np.log10(255 / 51))
    assert (row["size"], row["images"]) == (64, 2)
    assert np.std(first - second) == pytest.approx(25 * np.sqrt(2), rel=0.05)
    assert denoise.call_args.kwargs == {"profile": "fast", "backend": "cpu"}


def test_a_gpus_time_is_in_seconds_between_two_events(monkeypatch):
    cupy = Mock(**{"cuda.get_elapsed_time.return_value": 250})
    cupy.cuda.Event.side_effect = [cupy.start, cupy.stop]
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    assert bench._seconds_on_gpu(cupy.run) == 0.25
    steps = [name for name, _, _ in cupy.mock_calls if not name.startswith("cuda.")]
    assert steps == ["start.record", "run", "stop.record", "stop.synchronize"]
    cupy.cuda.get_elapsed_time.assert_called_once_with(cupy.start, cupy.stop)


def test_doctors_verdict_on_cuda_is_that_of_the_current_gpu(monkeypatch):
    from gpu_bm3d.backends.cuda import driver

    monkeypatch.setattr(driver, "devices", lambda: [0, 1])
    monkeypatch.setattr(driver, "current_device", lambda: 1)
    monkeypatch.setattr(driver, "describe_device", lambda device: {"name": f"card {device}"})
    monkeypatch.setattr(doctor.self_check, "measure_device", Mock(side_effect=[1e-6, BackendError("hot", "cool it")]))
    broken = {"works": False, "cause": "hot", "remedy": "cool it"}
    assert doctor._examine("cuda") == broken | {
        "devices": [
            {"device": 0, "name": "card 0", "works": True, "self_check": 1e-6},
            {"device": 1, "name": "card 1", **broken},
        ]
    }


@pytest.mark.parametrize("table, name", [("model name\t: First\nmodel name\t: Second\n", "First"), ("", "arm64")])
def test_the_processor_is_named_by_linux_or_else_by_its_architecture(tmp_path, monkeypatch, table, name):
    (tmp_path / "cpuinfo").write_text(table)
    monkeypatch.setattr(machine, "_CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(machine, "platform", SimpleNamespace(processor=str, machine=lambda: "arm64"))
    monkeypatch.setattr(machine, "os", SimpleNamespace(cpu_count=lambda: 6))
    assert machine.describe_processor() == f"{name}, 6 cores"


def test_packages_are_listed_in_lower_case_and_in_order_even_beside_a_nameless_one(monkeypatch):
    packages = [SimpleNamespace(name=name, version="1") for name in ("Pillow", None, "dask")]
    monkeypatch.setattr(machine, "metadata", SimpleNamespace(distributions=lambda: packages))
    assert list(machine.installed_versions("pillow", "dask")) == ["dask", "pillow"]


def test_the_libraries_own_logs_are_silenced(command):
    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs", "distributed", "tornado")]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    assert command("--version")[0] == 0
    assert not any(logger.isEnabledFor(logging.ERROR) for logger in loggers)


@pytest.mark.parametrize("words, is_own_process", [(None, True), (["--version"], False)])
def test_the_garbage_collector_is_tuned_only_in_a_process_of_our_own(monkeypatch, words, is_own_process):
    modules = Mock()
    monkeypatch.setattr(cli, "gc", modules.gc)
    monkeypatch.setattr(cli, "atexit", modules.atexit)
    monkeypatch.setattr(sys, "argv", ["gpu-bm3d", "--version"])
    with pytest.raises(SystemExit):
        cli.main(words)
    assert modules.gc.set_threshold.called is modules.atexit.register.called is is_own_process


def test_a_volume_that_is_joined_unasked_draws_no_hint(command):
    need("mrcfile", "the extra science").write("in.mrc", CLIP.astype("f4"))
    assert not Work(Task(Path("in.mrc"), Path("out.mrc")), Options()).load().outcome.could_be_stack


def test_white_noise_that_was_asked_for_has_a_sigma():
    assert add(new_findings(noise="white"), WhiteNoise(4), FLAT).sigma == 4
