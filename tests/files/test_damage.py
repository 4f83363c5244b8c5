"""Whatever is done to a file that we parse ourselves, the outcome is a result or a clear error."""

import io
import tracemalloc

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image, PngImagePlugin

from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.file_batches.publishing import publish
from gpu_bm3d.file_batches.tasks import Task
from gpu_bm3d.file_batches.work import Work, denoise_files
from gpu_bm3d.files import png

from .samples import ICC, camera_exif, pixels


def _saved(kind, **options):
    file = io.BytesIO()
    Image.fromarray(pixels(3)[0][:8, :8]).save(file, kind, **options)
    return file.getvalue()


def _text():
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", "<x/>")
    return info


EXIF = camera_exif().tobytes()
VALID = {
    "png": _saved("PNG", icc_profile=ICC[:40], exif=EXIF, dpi=(72, 72), pnginfo=_text()),
    "jpg": _saved("JPEG", exif=EXIF, comment=b"note", xmp=b"<x/>"),
    "ppm": _saved("PPM"),
    "pgm": b"P2\n# note\n3 2\n255\n0 10 20\n30 40 255\n",
    "exif": EXIF,
}
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1), st.integers(0, 4), st.sampled_from([b"", b"\0", b"\xff" * 4, b"9999"]) | st.binary(max_size=4)
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("kind", VALID)
@settings(max_examples=120, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(edits=EDITS, suffix=st.sampled_from([None, ".tif", ".png", ".jpg"]))
def test_a_mutated_file(tmp_path, kind, edits, suffix):
    data = bytearray(VALID[kind])
    for place, length, new in edits:
        start = int(place * min(len(data), 400))
        data[start : start + length] = new
    if kind == "exif":
        data = VALID["png"].replace(png._chunk(b"eXIf", EXIF[6:]), png._chunk(b"eXIf", bytes(data[6:])))
    source = tmp_path / "in"
    source.write_bytes(data)
    target = tmp_path / f"out{suffix or ''}"
    target.unlink(missing_ok=True)
    tracemalloc.start()
    work = Work(Task(source, target, suffix), Options(Settings(backend="numpy"), sigma=0, max_pixels=10**5)).load()
    denoise_files([work])
    outcome = work.save().outcome
    _, most_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    publish(outcome, record=lambda _: None)
    assert most_bytes < 100e6
    assert target.exists() == (outcome.status == "done")
    if outcome.status != "done":
        assert outcome.error.startswith(("it ", "its "))
        assert "; " in outcome.error  # which a remedy follows
