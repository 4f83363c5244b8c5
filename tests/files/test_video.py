from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ..support import moving, need, noisy, psnr

TRUTH = moving(20, 32, 48) * 0.7 + 40


@pytest.fixture
def av():
    return need("av", "the extra video")


def write(av, path, codec, form, options=None):
    """Write the noisy clip at uneven times, with colour tags and a sound track."""
    deep = form.endswith("10le")
    with av.open(path, "w") as output:
        track, sound = (
            output.add_stream(codec, 25, options),
            output.add_stream("aac" if "mp4" in path else "pcm_s16le", 8000),
        )
        track.width, track.height, track.pix_fmt, sound.layout = 48, 32, form, "mono"
        track.codec_context.colorspace = track.codec_context.color_primaries = 1
        for i, luma in enumerate(noisy(TRUTH, 15).clip(0, 255)):
            frame = av.VideoFrame(48, 32, form)
            for plane, values in zip(frame.planes, (luma, 128, 128), strict=False):
                rows = np.frombuffer(plane, "<u2" if deep else "u1").reshape(plane.height, -1)
                rows[:, : plane.width] = values * (4 if deep else 1)
            frame.pts, frame.time_base = i + (i > 9 and "avi" not in path), Fraction(1, 25)
            output.mux(track.encode(frame))
        tone = av.AudioFrame.from_ndarray((9000 * np.sin(np.arange(6400)))[None].astype("i2"), "s16", "mono")
        tone.sample_rate, tone.pts = 8000, 0
        output.mux([*track.encode(None), *sound.encode(tone), *sound.encode(None)])


def read(av, path):
    """Return the luminance in 0..255, and all that must stay as it is."""
    with av.open(str(path)) as given:
        frames, context = list(given.decode(video=0)), given.streams.video[0].codec_context
        kept = [context.format.name, context.colorspace, context.color_primaries, [each.time for each in frames]]
    with av.open(str(path)) as given:
        kept.append(b"".join(map(bytes, given.demux(audio=0))))
    deep = kept[0].endswith("10le")
    luma = [np.frombuffer(each.planes[0], "<u2" if deep else "u1").reshape(32, -1)[:, :48] for each in frames]
    return np.array(luma) / (4 if deep else 1), kept


@pytest.mark.parametrize(
    "path, codec, form, options",
    [("in.mkv", "ffv1", "yuv420p", None), ("in.mkv", "ffv1", "yuv422p10le", None), ("in.avi", "ffv1", "gray", None),
     ("in.mp4", "libx264", "yuv420p", {"crf": "5"}), ("in.mov", "prores_ks", "yuv422p10le", {"qscale": "1"})],
)  # fmt: skip
def test_a_clip_is_cleaned_as_video_and_keeps_the_rest(av, through, path, codec, form, options):
    write(av, path, codec, form, options)
    sigma = 60 if "10" in form else 15
    outputs = through(path, sigma=sigma), through(path, f"f{path}", "--stack", "frames", sigma=sigma)
    (before, kept), (after, still), (apart, _) = (read(av, each) for each in (path, *outputs))
    assert still == kept and psnr(after, TRUTH) > psnr(apart, TRUTH) + 1 > psnr(before, TRUTH) + 6
    if codec == "ffv1":
        assert_array_equal(read(av, through(path, f"same{path}", sigma=0))[0], before)


def test_a_cut_off_clip_leaves_nothing(av, command):
    write(av, "in.mp4", "libx264", "yuv420p")
    Path("in.mp4").write_bytes(Path("in.mp4").read_bytes()[:2000])
    status, text = command("denoise", "in.mp4", "-o", "out.mp4")
    assert status == 1 and "damaged" in text and [each.name for each in Path().iterdir()] == ["in.mp4"]
