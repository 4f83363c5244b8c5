"""Clips that the ffmpeg program has made, and what ffprobe says of them afterwards."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpu_bm3d.files import storage
from gpu_bm3d.files.errors import FileError, NoImageError

from ..support import moving, noisy, posix, psnr, python
from .in_memory import by_pillow
from .tools import ffmpeg, ffprobe, make_clip

H264 = "-c:v libx264"
HEVC = "-c:v libx265 -x265-params log-level=none"
HDR = "-pix_fmt yuv420p10le -color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc"
LEVELS = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50):max-cll=4000,400"
INTERLACED = "-vf setfield=bff -flags +ildct+ilme"
TONES = "-f lavfi -i sine=440:d=0.24 -f lavfi -i sine=880:d=0.24"
CHAPTERS = ";FFMETADATA1\ntitle=Zoë\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=240\ntitle=One\n"
SUBTITLES = "1\n00:00:00,000 --> 00:00:00,200\nHéllo\n"
# What follows from the count of bytes, from the encoder's choices or from its version.
FREE_TO_CHANGE = re.compile(
    r"bit_rate|size$|filename|encoder$|software$|pkt_(pos|dts)|pict_type|key_frame|picture_number|unregistered", re.I
)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def unchanged(frames, is_rgb, peak):
    return iter(frames)


def inverted(frames, is_rgb, peak):
    return (peak - frame for frame in frames)


def stream(source, target, denoise=unchanged):
    return storage.stream(Path(source), Path(target), storage.inspect(Path(source))[0], denoise)


def flattened(value, name=""):
    """Return the leaves of ffprobe's nested report by their dotted paths."""
    if isinstance(value, list):
        value = {each.get("side_data_type", i): each for i, each in enumerate(value)}
    if not isinstance(value, dict):
        return {} if FREE_TO_CHANGE.search(name) else {name: value}
    leaves = {}
    for key, inner in value.items():
        leaves |= flattened(inner, f"{name}.{key}")
    return leaves


def facts(path):
    found = ffprobe(path)
    found["frames"].sort(key=lambda frame: frame.get("stream_index", -1))
    return flattened(found)


def decoded(path, pixel_format, decoder=""):
    return np.frombuffer(ffmpeg(f"{decoder} -i {path} -f rawvideo -pix_fmt {pixel_format} -"), np.uint8)


@pytest.mark.parametrize(
    "name, arguments",
    [
        ("b_frames.avi", H264),
        ("baseline.mp4", f"{H264} -profile:v baseline -movflags +faststart"),
        ("interlaced.mp4", f"{H264} {INTERLACED}"),
        ("interlaced_mpeg2.mkv", f"-c:v mpeg2video {INTERLACED}"),
        ("uneven_times.mkv", f"{H264} -vf select=n-2 -vsync vfr"),
        ("hdr.mp4", f"{HDR} {HEVC}:chromaloc=2:{LEVELS}"),
        ("one_frame.mp4", f"{HEVC} -frames:v 1"),
        ("phone.mov", f"{HEVC} -tag:v hvc1 -movflags use_metadata_tags -metadata com.apple.quicktime.model=Phone"),
        ("fine_clock.mp4", "-c:v mpeg4 -video_track_timescale 90000"),
        ("odd_and_anamorphic.webm", "-c:v libvpx-vp9 -vf scale=63:47,setsar=4/3 -metadata:s:v title=Wide"),
        ("uncompressed.mov", "-c:v v210"),
        ("alpha.mov", "-c:v prores_ks -profile:v 4 -pix_fmt yuva444p10le"),
    ],
)
def test_ffprobe_says_the_same_afterwards(name, arguments):
    make_clip(name, arguments)
    assert stream(name, f"out_{name}") == []
    assert facts(f"out_{name}") == facts(name)


@pytest.mark.parametrize(
    "suffix, arguments",
    [
        ("mp4", "-c:s mov_text -timecode 01:02:03:04"),
        ("mkv", "-c:a:0 libvorbis -c:a:1 flac -c:s ass -attach subtitles.srt -metadata:s:t mimetype=text/plain"),
    ],
)
def test_other_tracks_chapters_and_flags_come_through(suffix, arguments):
    Path("chapters.txt").write_text(CHAPTERS, encoding="utf-8")
    Path("subtitles.srt").write_text(SUBTITLES, encoding="utf-8")
    tracks = "-map 1 -map 0 -map 2 -map 3 -map_metadata 4 -disposition:a:0 0 -disposition:a:1 default"
    names = "-metadata:s:a:1 language=fra -metadata:s:a:1 title=Commentaire"
    inputs = f"{TONES} -i subtitles.srt -i chapters.txt"
    source = make_clip(f"in.{suffix}", f"{tracks} {names} {H264} {arguments}", more_inputs=inputs)
    assert stream(source, f"out.{suffix}") == []
    assert facts(f"out.{suffix}") == facts(source)
    before, after = (ffmpeg(f"-i {path} -map 0:a:1 -c copy -f data -") for path in (source, f"out.{suffix}"))
    assert before
    assert after == before


def test_a_track_that_the_container_cannot_hold_is_named():
    Path("subtitles.srt").write_text(SUBTITLES, encoding="utf-8")
    make_clip("in.mkv", f"{H264} -c:s srt", more_inputs="-i subtitles.srt")
    assert stream("in.mkv", "out.mp4") == ["the output cannot keep its subrip subtitle track"]


def test_a_phones_own_kind_of_track_is_named_and_is_no_damage():
    data = Path(make_clip("in.mov", f"{H264} -timecode 01:00:00:00")).read_bytes()
    Path("in.mov").write_bytes(data.replace(b"tmcd", b"mebx"))
    assert stream("in.mov", "out.mov") == ["the output cannot keep its mebx data track"]


@pytest.mark.parametrize("matrix", [(-1, 0, 0, 1), (0, 1, -1, 0), (0, 1, 1, 0)], ids=["mirror", "turn", "both"])
def test_the_display_matrix_is_kept(matrix):
    data = bytearray(Path(make_clip("in.mp4", H264)).read_bytes())
    start = data.index(b"tkhd") + 44
    entries = (np.array([*matrix[:2], 0, *matrix[2:]]) << 16).astype(">i4").tobytes()
    data[start : start + len(entries)] = entries
    Path("in.mp4").write_bytes(data)
    assert stream("in.mp4", "out.mp4") == []
    written = Path("out.mp4").read_bytes()
    assert written[written.index(b"tkhd") + 44 :].startswith(entries)


@pytest.mark.parametrize(
    "name, target, arguments, pixel_format",
    [
        ("in.mov", "out.mov", "-c:v v210", "yuv422p10le"),
        ("in.mov", "out.mp4", "-c:v v210", "yuv422p10le"),
        ("in.avi", "out.avi", "-c:v rawvideo -pix_fmt bgr24", "rgb24"),
        ("in.avi", "out.avi", "-c:v rawvideo -pix_fmt pal8", "rgb24"),
        ("in.avi", "out.avi", "-c:v rawvideo -pix_fmt bgr24 -flipped_raw_rgb 1", "rgb24"),
        ("in.avi", "out.mov", "-c:v rawvideo -pix_fmt pal8", "rgb24"),
        ("in.avi", "out.avi", "-c:v rawvideo -pix_fmt gray", "gray"),
        ("in.mov", "out.mov", "-c:v png -pix_fmt rgb48be", "rgb48be"),
        ("in.mp4", "out.mp4", f"{H264} -qp 0", "yuv420p"),
        ("in.mkv", "out.mkv", f"{HEVC}:lossless=1", "yuv420p"),
        ("in.webm", "out.webm", "-c:v libvpx-vp9 -lossless 1", "yuv420p"),
        ("in.mkv", "out.mkv", "-c:v libaom-av1 -cpu-used 8 -aom-params lossless=1", "yuv420p"),
    ],
)
def test_lossless_stays_lossless(name, target, arguments, pixel_format):
    stream(make_clip(name, f"-vf noise=alls=30 {arguments}"), target)
    assert_array_equal(decoded(target, pixel_format), decoded(name, pixel_format), strict=True)


def test_a_change_of_codec_is_told():
    make_clip("in.mov", "-c:v v210")
    assert stream("in.mov", "out.webm")[:2] == [
        "the codec of its video changes from v210 to vp9",
        "the pixel format of its video changes from yuv422p10le to yuv422p",
    ]


@pytest.mark.parametrize(
    "name, arguments, decoder",
    [
        ("in.mov", "-c:v prores_ks -profile:v 4", ""),
        ("in.mov", "-c:v qtrle", ""),
        ("in.webm", "-c:v libvpx-vp9", "-c:v libvpx-vp9"),
    ],
)
def test_alpha_passes_untouched(name, arguments, decoder):
    pixels = np.full((3, 48, 64, 4), 90, np.uint8)
    pixels[..., 3] = np.where(np.arange(64) < 32, 255, 0)
    ffmpeg(f"-f rawvideo -pix_fmt rgba -s 64x48 -i - {arguments} {name}", pixels.tobytes())
    assert stream(name, f"out_{name}", lambda frames, is_rgb, peak: (frame // 2 for frame in frames)) == []
    assert_array_equal(decoded(f"out_{name}", "rgba", decoder)[3::4] > 127, pixels[..., 3].ravel() > 127)


@pytest.mark.parametrize(
    "name, codec, depth", [("in.mkv", "ffv1", 8), ("in.avi", "ffv1", 10), ("in.mp4", "libx264 -crf 1", 8)]
)
def test_luma_and_chroma_are_cleaned_as_video(through, name, codec, depth):
    scene = moving(12, 32, 48, name="astronaut") * 0.7 + 40
    truth = np.moveaxis(scene, 3, 1)  # its red, green and blue stand for luma and the two of chroma
    unit = 2 ** (depth - 8)
    pixel_format, dtype = ("yuv444p", "u1") if depth == 8 else ("yuv444p10le", "<u2")
    given = (noisy(truth, 15).clip(0, 255) * unit).round().astype(dtype)
    ffmpeg(f"-f rawvideo -pix_fmt {pixel_format} -s 48x32 -i - -c:v {codec} {name}", given.tobytes())

    def psnrs(path):
        frames = decoded(path, pixel_format).view(dtype).reshape(truth.shape) / unit
        return np.array([psnr(frames[:, component], truth[:, component]) for component in range(3)])

    together = psnrs(through(name, sigma=15 * unit))
    apart = psnrs(through(name, f"apart_{name}", "--stack", "frames", sigma=15 * unit))
    if codec == "ffv1":  # the figures of this seed, which a lossy codec's version would move
        assert together == pytest.approx([35.05, 34.83, 34.47], abs=0.1)
    assert all(together > apart + 1)
    assert all(apart > psnrs(name) + 5)


def test_a_denoiser_that_lags_gets_each_frame_back_to_its_place():
    def lagging(frames, is_rgb, peak):
        return iter([peak - frame for frame in frames])

    make_clip("in.mkv", "-c:v ffv1")
    stream("in.mkv", "out.mkv", lagging)
    assert_array_equal(decoded("out.mkv", "yuv420p"), 255 - decoded("in.mkv", "yuv420p"))


@pytest.mark.parametrize("error", [ValueError("ours"), EOFError("ours"), OSError(5, "ours")], ids=repr)
def test_what_the_denoiser_raises_is_not_blamed_on_the_file_or_the_disk(error):
    def failing(frames, is_rgb, peak):
        yield next(iter(frames))
        raise error

    make_clip("in.mkv", "-c:v ffv1")
    with pytest.raises(type(error)) as raised:
        stream("in.mkv", "out.mkv", failing)
    assert raised.value is error
    assert [each.name for each in Path().iterdir()] == ["in.mkv"]


@pytest.mark.parametrize(
    "name, arguments", [("in.mp4", ""), ("in.mp4", "-movflags +faststart"), ("in.mkv", ""), ("in.avi", "")]
)
def test_a_cut_off_clip_is_damaged_and_leaves_nothing(refusal, name, arguments):
    data = Path(make_clip(name, f"{H264} {arguments}")).read_bytes()
    Path(name).write_bytes(data[:-400])
    assert "damaged" in refusal(name)
    assert [each.name for each in Path().iterdir()] == [name]


@posix
def test_a_write_that_fails_is_told_once_and_leaves_nothing():
    make_clip("in.avi", "-c:v rawvideo")
    script = """
import pathlib, resource
from gpu_bm3d.files import errors, formats, storage
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    storage.stream(pathlib.Path("in.avi"), pathlib.Path("out.avi"), formats.VIDEO, lambda frames, *_: iter(frames))
except errors.FileError as error:
    print(error)
"""
    done = python("-Bc", script)
    assert "cannot be written (File too large)" in done.stdout
    assert not done.stderr
    assert [each.name for each in Path().iterdir()] == ["in.avi"]


def test_frames_that_an_edit_list_hides_are_counted():
    ffmpeg(f"-ss 0.08 -i {make_clip('whole.mp4', H264)} -c copy in.mp4")
    assert stream("in.mp4", "out.mp4") == ["2 frames that its edit list hides are left out"]


def test_a_clip_that_was_written_to_a_pipe_is_whole():
    for muxer, name in (("matroska", "in.mkv"), ("avi", "in.avi")):
        Path(name).write_bytes(ffmpeg(f"-f lavfi -i testsrc2=s=64x48:d=0.2 -c:v mpeg4 -f {muxer} -"))
        stream(name, f"out_{name}")
        assert len(ffprobe(f"out_{name}")["frames"]) == 5


def test_an_unknown_codec_and_a_file_of_audio_are_not_damaged():
    data = Path(make_clip("in.mov", "-c:v mjpeg")).read_bytes()
    Path("in.mov").write_bytes(data.replace(b"jpeg", b"brxq"))
    with pytest.raises(FileError, match="codec that has no decoder"):
        storage.inspect(Path("in.mov"))
    ffmpeg("-f lavfi -i sine=d=0.1 audio.mkv")
    with pytest.raises(NoImageError):
        storage.inspect(Path("audio.mkv"))


def test_the_advice_for_a_container_that_is_not_read_works(refusal):
    advice = re.search(r"ffmpeg (.*\.mkv)", refusal(make_clip("in.mpg", "-bf 2"), "out.mkv"))[1]
    ffmpeg(advice.replace("FILE", "in.mpg"))
    stream("in.mpg.mkv", "out.mkv")
    assert len(ffprobe("out.mkv")["frames"]) == 6


def test_audio_that_an_avi_puts_out_of_step_is_told():
    make_clip("in.mkv", f"{H264} -c:a pcm_s16le", more_inputs="-itsoffset 0.2 -f lavfi -i sine=d=0.2")
    (note,) = stream("in.mkv", "out.avi")
    assert "start 200 ms apart" in note
    assert stream("in.mkv", "out.mkv") == []
    assert ffprobe("out.mkv")["streams"][1]["start_time"] == "0.200000"


def test_audio_that_starts_with_the_video_gets_no_note_in_an_avi():
    make_clip("in.mkv", f"{H264} -c:a pcm_s16le", more_inputs="-f lavfi -i sine=d=0.2")
    assert stream("in.mkv", "out.avi") == []


def test_a_channel_layout_that_is_lost_is_named():
    audio = "-af aformat=channel_layouts=quad -c:a pcm_s16le"
    make_clip("in.mov", f"{H264} {audio}", more_inputs="-f lavfi -i sine=d=0.24")
    assert stream("in.mov", "out.mov") == []
    assert stream("in.mov", "out.mkv") == ["the output cannot keep its pcm_s16le audio track (channel layout)"]


def test_a_chapter_that_ends_at_another_time_is_told():
    second = "[CHAPTER]\nTIMEBASE=1/1000\nSTART=150\nEND=240\ntitle=Two\n"
    Path("chapters.txt").write_text(CHAPTERS.replace("END=240", "END=100") + second, encoding="utf-8")
    make_clip("in.mkv", f"-map_metadata 1 {H264}", more_inputs="-i chapters.txt")
    assert stream("in.mkv", "out.mp4") == ["the end 1 of its chapters changes from 0.10 s to 0.15 s"]


def test_packed_b_frames_are_named():
    make_clip("in.avi", "-c:v libxvid -bf 2")
    assert stream("in.avi", "out.avi") == ["the output cannot keep its video (packing of B-frames)"]


def test_an_intra_profile_keeps_every_frame_a_key_frame():
    make_clip("in.mp4", f"{H264} -g 1 -pix_fmt yuv422p10le")
    assert stream("in.mp4", "out.mp4") == []
    assert [frame["key_frame"] for frame in ffprobe("out.mp4")["frames"]] == [1] * 6


def test_only_the_first_video_track_is_denoised_and_the_second_is_copied():
    make_clip("in.mkv", f"-map 0 -map 0 {H264} -qp 0")
    assert stream("in.mkv", "out.mkv", inverted) == ["only its first video track is denoised"]
    first, second = (ffmpeg(f"-i out.mkv -map 0:{track} -f rawvideo -") for track in (0, 1))
    assert_array_equal(np.frombuffer(first, np.uint8), 255 - np.frombuffer(second, np.uint8))


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_cover_is_kept_and_is_no_second_video(suffix):
    cover = by_pillow(np.zeros((8, 8, 3), np.uint8), "JPEG")
    Path("cover.jpg").write_bytes(cover)
    make_clip(
        "in.mp4", "-map 0 -map 1 -c:v:0 mpeg4 -c:v:1 copy -disposition:v:1 attached_pic", more_inputs="-i cover.jpg"
    )
    assert stream("in.mp4", f"out.{suffix}") == []
    assert cover in Path(f"out.{suffix}").read_bytes()


def test_frames_that_share_a_tick_of_a_fixed_rate_are_moved_and_told():
    make_clip("in.mkv", "-c:v ffv1 -vf settb=1/1000,setpts=40*N-30*not(N-3) -enc_time_base 1/1000 -vsync passthrough")
    assert any("shown at other times" in note for note in stream("in.mkv", "out.avi"))
    assert len(ffprobe("out.avi")["frames"]) == 6


def test_hevc_in_an_mp4_gets_the_tag_that_apple_plays():
    stream(make_clip("in.mkv", f"{HEVC} -frames:v 1"), "out.mp4")
    assert b"hvc1" in Path("out.mp4").read_bytes()
