"""The steps of reading and writing a video, one at a time, on clips that PyAV makes in memory and on stand-ins."""

import io
import re
import struct
from collections import deque
from fractions import Fraction
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpu_bm3d.files.errors import DamageError, FileError
from gpu_bm3d.files.inventory import Inventory
from gpu_bm3d.files.video import (
    VIDEO,
    choice,
    containers,
    copying,
    encoding,
    hdr,
    inventory,
    matroska,
    mp4,
    streaming,
    tags,
)
from gpu_bm3d.files.video.choice import _codec_tags, choose_encoding
from gpu_bm3d.files.video.components import denoised
from gpu_bm3d.files.video.encoders import Encoding, can_encode, encoder_options
from gpu_bm3d.files.video.pixel_formats import components_of, planar_format
from gpu_bm3d.files.video.source import Source

from ..support import need
from .in_memory import box, by_pillow, coding, listed, measured


@pytest.fixture
def av():
    return need("av", "the extra video")


def random_frame(av, pixel_format, width=32, height=16, seed=0):
    frame = av.VideoFrame(width, height, pixel_format)
    rng = np.random.default_rng(seed)
    for component in components_of(frame):
        component[...] = rng.integers(0, 2 ** frame.format.components[0].bits, component.shape)
    return frame


def clip(av, codec="ffv1", muxer="matroska", pixel_format="yuv420p", options=None, muxer_options=None, **details):
    """Return a file of three frames. `details` are the `file_tags`, the `track_tags`, and fields of the encoder."""
    file = io.BytesIO()
    with av.open(file, "w", muxer, container_options=muxer_options or {}) as output:
        output.metadata.update(details.pop("file_tags", {}))
        track = output.add_stream(codec, 25, options or {}, width=32, height=16, pix_fmt=pixel_format)
        track.metadata.update(details.pop("track_tags", {}))
        for name, value in details.items():
            setattr(track.codec_context, name, value)
        for seed in range(3):
            output.mux(track.encode(random_frame(av, pixel_format, seed=seed)))
        output.mux(track.encode(None))
    return file.getvalue()


def source_of(data):
    return Source(io.BytesIO(data))


def details_of(data, part="video"):
    entries = VIDEO.inventory(io.BytesIO(data)).entries
    return {entry.detail: value for entry, value in entries.items() if entry.part == part and entry.detail}


# Components and pixel formats.


@pytest.mark.parametrize(
    "pixel_format, expected_calls",
    [
        ("gray", [((16, 32, 1), False, 255)]),
        ("yuv420p", [((16, 32, 1), False, 255), ((8, 16, 2), False, 255)]),
        ("yuva422p10le", [((16, 32, 1), False, 1023), ((16, 16, 2), False, 1023)]),
        ("gbrap12le", [((16, 32, 3), True, 4095)]),
    ],
)
def test_every_component_but_alpha_goes_through_the_denoiser(av, pixel_format, expected_calls):
    calls = []

    def invert(images, is_rgb, peak):
        for image in images:
            calls.append((image.shape, is_rgb, peak))
            yield peak - image

    frame = random_frame(av, pixel_format)
    (result,) = denoised(iter([frame]), frame.format, invert)
    assert calls == expected_calls
    peak = 2 ** frame.format.components[0].bits - 1
    for index, (before, after) in enumerate(zip(components_of(frame), components_of(result), strict=True)):
        assert_array_equal(after, before if index == 3 else peak - before)


def test_the_denoiser_sees_red_green_and_blue_in_that_order(av):
    image = np.random.default_rng(0).integers(0, 256, (16, 32, 3), np.uint8)
    frame = av.VideoFrame.from_ndarray(image, "rgb24").reformat(format="gbrp")

    def check(images, is_rgb, peak):
        (seen,) = images
        assert_array_equal(seen, image)
        return [seen]

    assert len(list(denoised(iter([frame]), frame.format, check))) == 1


def test_a_result_past_the_peak_is_clipped(av):
    frame = random_frame(av, "gray10le")
    (result,) = denoised(iter([frame]), frame.format, lambda images, is_rgb, peak: (each + 1024 for each in images))
    assert_array_equal(components_of(result)[0], 1023)


@pytest.mark.parametrize(
    "own, planar",
    [
        ("yuvj420p", "yuvj420p"),
        ("nv12", "yuv420p"),
        ("uyvy422", "yuv422p"),
        ("uyyvyy411", "yuv411p"),
        ("p010le", "yuv420p10le"),
        ("yuv444p9be", "yuv444p10le"),
        ("gray12be", "gray12le"),
        ("gray14be", "gray16le"),
        ("ya8", "gbrap"),
        ("rgb565le", "gbrp"),
        ("rgba64be", "gbrap16le"),
        ("ayuv64le", "yuva444p16le"),
    ],
)
def test_the_planar_format_holds_every_sample(av, own, planar):
    assert planar_format(av.VideoFrame(16, 16, own)) == planar


@pytest.mark.parametrize("name", ["gbrpf32le", "xyz12le"])
def test_floats_and_xyz_are_refused(av, name):
    with pytest.raises(FileError, match=name):
        planar_format(av.VideoFrame(16, 16, name))


@pytest.mark.parametrize(
    "entry, argb, planar",
    [(0, (255, 9, 9, 9), "gray"), (0, (255, 9, 9, 8), "gbrp"), (0, (254, 9, 9, 9), "gbrap"), (1, (0, 9, 9, 9), "gray")],
    ids=["grey", "colour", "alpha", "alpha that is not used"],
)
def test_a_palette_becomes_the_fewest_components_that_hold_it(av, entry, argb, planar):
    palette = np.full((256, 4), 255, np.uint8)
    palette[entry] = argb
    assert planar_format(av.VideoFrame.from_ndarray((np.zeros((16, 16), np.uint8), palette), "pal8")) == planar


# Containers.


@pytest.mark.parametrize(
    "start, muxer",
    [
        (b"\x1a\x45\xdf\xa3" + bytes(20) + b"webm", "webm"),
        (b"\x1a\x45\xdf\xa3" + bytes(20) + b"matroska", "matroska"),
        (b"RIFF....AVI ", "avi"),
        (box(b"ftyp", b"isom"), "mp4"),
        (box(b"ftyp", b"qt  "), "mov"),
        (box(b"wide"), "mov"),
    ],
)
def test_a_container_is_known_by_its_start(start, muxer):
    assert containers.muxer_of(io.BytesIO(start)) == muxer


def test_an_avi_may_lack_one_byte_of_padding_and_no_more():
    header = b"RIFF" + struct.pack("<I", 10)
    containers.check_complete(io.BytesIO(header + bytes(9)))
    with pytest.raises(DamageError):
        containers.check_complete(io.BytesIO(header + bytes(8)))


@pytest.mark.parametrize(
    "kinds, layout",
    [(b"ftyp moov mdat", "index first"), (b"ftyp mdat moov", "index last"), (b"moov moof mdat", "fragments")],
)
def test_the_layout_of_an_mp4(kinds, layout):
    assert mp4.layout_of(io.BytesIO(b"".join(map(box, kinds.split())) + b"trailing junk")) == layout


def test_a_cut_off_fragment_is_damage():
    with pytest.raises(DamageError):
        mp4.outer_boxes(io.BytesIO(box(b"moov") + box(b"moof", b"body")[:-1]))


@pytest.mark.parametrize("aspect", [Fraction(4), Fraction(7, 3)], ids=["an integer width", "a ratio"])
@pytest.mark.parametrize("title", ["", "x" * 127], ids=["no title", "a title that needs a longer length"])
def test_a_display_aspect_is_set_in_place(av, aspect, title):
    before = clip(av, track_tags={"title": title + matroska.TITLE_PADDING})
    file = io.BytesIO(before)
    matroska.set_display_aspect(file, 0, aspect, 16)
    assert len(file.getvalue()) == len(before)
    source = Source(file)
    assert source.track.sample_aspect_ratio == aspect / 2
    assert source.track.metadata.get("title", "") == title
    assert len(list(source.frames())) == 3


def test_a_stereo_tracks_display_size_is_left_alone(av):
    before = clip(av, track_tags={"title": matroska.TITLE_PADDING, "stereo_mode": "left_right"})
    file = io.BytesIO(before)
    matroska.set_display_aspect(file, 0, Fraction(7, 3), 16)
    assert Source(file).track.sample_aspect_ratio == source_of(before).track.sample_aspect_ratio


@pytest.mark.parametrize(
    "start, is_video", [(b"ftypisom", True), (b"mdat", True), (b"ftypM4A ", False), (b"ftypcrx ", False)]
)
def test_audio_and_raw_files_that_are_built_like_an_mp4_are_no_video(start, is_video):
    assert bool(re.match(VIDEO.signature, bytes(4) + start)) == is_video


def test_a_sink_keeps_the_first_failure_and_then_leaves_its_file_alone():
    file = Mock(**{"write.side_effect": OSError("full")})
    file.name = "out"
    sink = containers.Sink(file)
    sink.check()
    assert [sink.write(b"abc"), sink.write(b"de"), sink.seek(7)] == [3, 2, 7]
    assert [name for name, _, _ in file.method_calls] == ["write"]
    with pytest.raises(OSError, match="full"):
        sink.check()


def test_a_track_with_no_description_has_an_empty_one():
    assert mp4.descriptions(io.BytesIO(box(b"moov", box(b"trak")))) == [(b"", ())]


def test_a_matroska_file_may_lack_no_byte(av):
    with pytest.raises(DamageError):
        containers.check_complete(io.BytesIO(clip(av)[:-1]))


@pytest.mark.parametrize("aspect, size", [(Fraction(4), (64, 16)), (Fraction(7, 3), (7, 3))])
def test_a_display_size_has_the_frames_height_if_it_can(aspect, size):
    assert matroska._display_size(aspect, 16) == size


@pytest.mark.parametrize(
    "second_element, length",
    [(b"\x18\x53\x80\x67\x83", 13), (b"\x18\x53\x80\x67\xff", 0), (b"\xec\x83", 0)],
    ids=["a segment", "one of unknown length", "no segment"],
)
def test_only_a_segment_states_a_matroska_files_length(second_element, length):
    assert matroska.stated_length(io.BytesIO(b"\x1a\x45\xdf\xa3\x80" + second_element)) == length


def test_nothing_is_sought_past_an_element_of_unknown_length():
    file = io.BytesIO(b"\xae\x84" + b"\xe0\xff" + b"\xec\x80")
    assert [child.id for child in matroska._children(file, matroska._element_at(file, 0))] == [0xE0]


# The source.


@pytest.mark.parametrize(
    "codec, flags, siting", [("av1", 0x0C, None), ("av1", 0x0D, "left"), ("av1", 0x0E, "topleft"), ("vp9", 0x0D, None)]
)
def test_the_siting_of_av1s_chroma_is_read_from_its_configuration(codec, flags, siting):
    track = SimpleNamespace(codec_context=SimpleNamespace(extradata=bytes([0x81, 0, flags, 0])))
    assert Source.av1_chroma_siting.fget(SimpleNamespace(codec=codec, track=track)) == siting


def test_the_size_is_of_one_frame_and_the_memory_of_many(av):
    assert measured(VIDEO, clip(av)) == (512, 512 * 80 * 6)


@pytest.mark.parametrize(
    "codec, pixel_format, options, is_lossless",
    [
        ("mpeg4", "yuv420p", {}, False),
        ("libx264", "yuv420p", {}, False),
        ("libx264", "yuv444p", {"crf": "1"}, False),
        ("libx264", "yuv444p", {"qp": "1"}, False),
        ("libx264", "yuv444p", {"qp": "0"}, True),
        ("libvpx-vp9", "yuv420p", {"deadline": "realtime"}, False),
    ],
)
def test_whether_a_track_is_lossless(av, codec, pixel_format, options, is_lossless):
    assert source_of(clip(av, codec, pixel_format=pixel_format, options=options)).is_lossless == is_lossless


def test_times_that_are_missing_or_out_of_order_are_made_to_rise(av):
    frames = [SimpleNamespace(pts=time) for time in (None, None, 40, 30, 200)]
    assert [frame.pts for frame in source_of(clip(av))._with_rising_times(iter(frames))] == [0, 40, 41, 42, 200]


def png_clip(av, *packets):
    file = io.BytesIO()
    with av.open(file, "w", "mov") as output:
        track = output.add_stream("png", 25, width=32, height=16, pix_fmt="gray")
        for time, data in enumerate(packets):
            packet = av.Packet(data)
            packet.stream = track
            packet.time_base = Fraction(1, 25)
            packet.pts = time
            packet.dts = time
            packet.duration = 1
            output.mux(packet)
    return file.getvalue()


def test_frames_that_differ_or_do_not_decode_are_told(av):
    first, smaller = (by_pillow(np.zeros(shape, np.uint8), "PNG") for shape in ((16, 32), (8, 8)))
    source = source_of(png_clip(av, b"not a PNG", first, smaller))
    assert [(frame.height, frame.width) for frame in source.frames()] == [(16, 32), (16, 32)]
    assert source.notes == [
        "its frames change in size or pixel format, and are all made like the first",
        "1 of its frames do not decode, and are left out",
    ]


def test_a_track_of_which_nothing_decodes_raises_the_decoders_error(av):
    with pytest.raises(av.InvalidDataError):
        source_of(png_clip(av, b"not a PNG"))


@pytest.mark.parametrize("code, order", [(1, None), (2, "top"), (3, "bottom"), (4, "top"), (5, "bottom")])
def test_the_field_order_is_that_of_the_field_that_is_coded_first(code, order):
    source = SimpleNamespace(track=SimpleNamespace(codec_context=SimpleNamespace(field_order=code)))
    assert Source.field_order.fget(source) == (order and f"{order} field first")


def test_two_frames_never_share_a_time(av):
    frames = [SimpleNamespace(pts=40), SimpleNamespace(pts=40)]
    assert [frame.pts for frame in source_of(clip(av))._with_rising_times(iter(frames))] == [40, 41]


def test_a_change_of_pixel_format_alone_is_told(av):
    grey, colour = (by_pillow(np.zeros(shape, np.uint8), "PNG") for shape in ((16, 32), (16, 32, 3)))
    source = source_of(png_clip(av, grey, colour))
    assert [frame.format.name for frame in source.frames()] == ["gray", "gray"]
    assert len(source.notes) == 1


@pytest.mark.parametrize("profile, is_lossless", [("High 4:4:4 Predictive", True), ("High", False)])
def test_h264_from_an_unknown_encoder_is_lossless_if_its_profile_allows(profile, is_lossless):
    assert Source._detect_lossless(stand_in_source(profile=profile)) is is_lossless


@pytest.mark.parametrize("level, is_lossless", [(255, True), (186, False)])
def test_hevc_is_lossless_only_at_the_level_that_has_no_limits(level, is_lossless):
    source = stand_in_source("hevc")
    source.track.codec_context.level = level
    assert Source._detect_lossless(source) is is_lossless


# Encoders.


def stand_in_source(codec="h264", profile=None, has_b_frames=True, extradata=b"x", field_order=None):
    context = SimpleNamespace(profile=profile, has_b_frames=has_b_frames, extradata=extradata)
    frame = SimpleNamespace(side_data={}, interlaced_frame=bool(field_order))
    track = SimpleNamespace(codec_context=context)
    return SimpleNamespace(
        codec=codec, track=track, first_frame=frame, field_order=field_order, av1_chroma_siting="left"
    )


@pytest.mark.parametrize(
    "encoder, source, expected",
    [
        ("libx264", {"profile": "Main"}, {"crf": "12", "profile": "main", "x264-params": "force-cfr=1"}),
        ("libx264", {"field_order": "top field first"}, {"crf": "12", "x264-params": "force-cfr=1:tff=1"}),
        ("libx265", {"has_b_frames": False}, {"crf": "12", "bf": "0", "x265-params": "log-level=none"}),
        ("libsvtav1", {}, {"crf": "12", "chroma_sample_location": "left"}),
        ("libvpx-vp9", {}, {"crf": "12", "b": "0"}),
        ("libvpx", {}, {"crf": "4", "qmax": "10", "b": "200M", "auto-alt-ref": "0"}),
        ("mjpeg", {}, {"qmin": "1", "qmax": "2"}),
        ("mpeg4", {}, {"qmin": "1", "qmax": "2", "bf": "2"}),
        ("mpeg4", {"profile": "Simple Profile"}, {"qmin": "1", "qmax": "2"}),
        ("dnxhd", {"profile": "DNXHR SQ"}, {"profile": "dnxhr_sq"}),
        ("dnxhd", {"profile": "DNXHD"}, {"profile": "dnxhr_hqx"}),
    ],
)
def test_a_lossy_encoder_gets_the_documented_quality_and_the_sources_manner(encoder, source, expected):
    chosen = Encoding(encoder=encoder, pixel_format="yuv422p10le", lossless=False, inherits=True)
    assert encoder_options(stand_in_source(**source), chosen) == expected


@pytest.mark.parametrize("codec, extradata, level", [("ffv1", b"x", "3"), ("ffv1", None, "1"), ("v210", None, "3")])
def test_ffv1_keeps_an_old_version(codec, extradata, level):
    chosen = Encoding(encoder="ffv1", pixel_format="gray", lossless=True)
    assert encoder_options(stand_in_source(codec, extradata=extradata), chosen) == {"level": level}


def test_an_encoder_is_used_only_in_the_modes_that_are_known(av):
    assert can_encode("mjpeg", lossless=False)
    assert not can_encode("mjpeg", lossless=True)
    assert can_encode("png", lossless=True)
    assert not can_encode("no such encoder", lossless=True)


@pytest.mark.parametrize(
    "encoder, has_luminance, expected",
    [
        ("libx264", 1, ["mastering-display=G(15000,20000)B(25000,30000)R(5000,10000)WP(35000,40000)L(10000000,50)"]),
        ("libsvtav1", 1, ["mastering-display=G(0.3,0.4)B(0.5,0.6)R(0.1,0.2)WP(0.7,0.8)L(1000.0,0.005)"]),
        ("libx264", 0, []),
        ("mpeg4", 1, []),
    ],
)
def test_a_mastering_display_is_spelt_as_each_encoder_takes_it(monkeypatch, encoder, has_luminance, expected):
    chromaticities = b"".join(struct.pack("2i", tenths, 10) for tenths in range(1, 9))
    display = chromaticities + struct.pack("6i", 1, 200, 1000, 1, 1, has_luminance)
    monkeypatch.setattr(hdr, "side_data", lambda frame: {"MASTERING_DISPLAY_METADATA": display})
    assert hdr.parameters(encoder, None) == expected


@pytest.mark.parametrize(
    "encoder, ticks, expected",
    [("mpeg4", 65535, 65535), ("mpeg4", 90000, 60000), ("mpeg2video", 90000, Fraction(30000, 1001))],
)
def test_an_encoders_clock_is_one_that_it_allows(encoder, ticks, expected):
    source = SimpleNamespace(rate=Fraction(30000, 1001))
    assert 1 / encoding._encoder_time_base(source, encoder, Fraction(1, ticks)) == expected


@pytest.mark.parametrize(
    "codec, pixel_format, muxer, expected",
    [
        ("mpeg4", "yuv420p", "webm", ("libvpx-vp9", "yuv420p", False)),
        ("ffv1", "yuv420p", "webm", ("libvpx-vp9", "yuv420p", True)),
        ("prores", "yuv422p10le", "mp4", ("libx264", "yuv422p10le", False)),
        ("ffv1", "yuva420p10le", "webm", ("libvpx-vp9", "yuva420p", True)),
    ],
)
def test_a_codec_that_does_not_fit_is_replaced_by_the_nearest(av, codec, pixel_format, muxer, expected):
    chosen = choose_encoding(source_of(clip(av, codec, pixel_format=pixel_format)), muxer)
    assert (chosen.encoder, chosen.pixel_format, chosen.lossless) == expected


@pytest.mark.parametrize(
    "own_tag, muxer, expected",
    [("hev1", "mov", ["hev1", "hvc1", None]), ("dvh1", "mp4", ["hvc1", None]), ("hev1", "matroska", [None])],
)
def test_a_codec_tag_is_kept_only_where_it_stays_true(own_tag, muxer, expected):
    track = SimpleNamespace(codec_context=SimpleNamespace(codec_tag=own_tag))
    assert _codec_tags(SimpleNamespace(codec="hevc", muxer="mp4", track=track), muxer) == expected


def test_rgb_that_must_become_yuv_is_tagged_with_the_full_range(av):
    source = source_of(clip(av, pixel_format="bgr0"))
    source.first_frame.color_range = 0
    chosen = Encoding(encoder="ffv1", pixel_format="yuv444p", lossless=True)
    context = encoding.add_track(av.open(io.BytesIO(), "w", "matroska"), source, chosen).codec_context
    assert (context.color_range, context.colorspace) == (2, 2)


def test_the_encoder_chooses_its_own_key_frames(av):
    frame = av.VideoFrame(16, 16)
    frame.pict_type = av.video.frame.PictureType.I
    encoding.encode(SimpleNamespace(encode=lambda frame: []), frame)
    assert frame.pict_type == av.video.frame.PictureType.NONE


def test_trying_encodings_leaves_the_first_frames_time_alone(av):
    source = source_of(clip(av))
    source.first_frame.pts = 80
    choose_encoding(source, "avi")
    assert (source.first_frame.pts, source.first_frame.time_base) == (80, Fraction(1, 1000))


@pytest.mark.parametrize(
    "encoder, lossless, inherits, source, expected",
    [
        ("libx264", True, False, {"profile": "Main"}, {"qp": "0", "x264-params": "force-cfr=1"}),
        ("libx264rgb", True, True, {"profile": "Main"}, {"qp": "0", "x264-params": "force-cfr=1"}),
        ("libx264rgb", False, True, {"profile": "Intra"}, {"crf": "12", "g": "1", "x264-params": "force-cfr=1"}),
        ("libx265", True, True, {"field_order": "top field first"}, {"x265-params": "log-level=none:lossless=1"}),
        ("libsvtav1", True, False, {}, {"chroma_sample_location": "left", "svtav1-params": "lossless=1"}),
        ("libvpx-vp9", True, True, {"profile": "Intra", "has_b_frames": False}, {"lossless": "1"}),
        ("jpeg2000", True, True, {}, {"pred": "dwt53"}),
        ("mpeg2video", False, True, {"has_b_frames": False}, {"qmin": "1", "qmax": "2", "b": "200k"}),
        ("mpeg1video", False, True, {}, {"qmin": "1", "qmax": "2", "b": "200k", "bf": "2"}),
        ("dnxhd", False, True, {}, {"profile": "dnxhr_hq"}),
    ],
)
def test_each_encoder_gets_only_the_options_that_are_its_own(encoder, lossless, inherits, source, expected):
    chosen = Encoding(encoder=encoder, pixel_format="yuv422p", lossless=lossless, inherits=inherits)
    assert encoder_options(stand_in_source(**source), chosen) == expected


@pytest.mark.parametrize("encoder, key", [("libx264", "cll"), ("libx265", "max-cll"), ("libsvtav1", "content-light")])
def test_light_levels_are_spelt_as_each_encoder_takes_them(monkeypatch, encoder, key):
    monkeypatch.setattr(hdr, "side_data", lambda frame: {"CONTENT_LIGHT_LEVEL": struct.pack("2I", 1000, 400)})
    assert hdr.parameters(encoder, None) == [f"{key}=1000,400"]


@pytest.mark.parametrize("has_primaries, denominator", [(0, 10), (1, 0)])
def test_an_incomplete_mastering_display_is_left_out(has_primaries, denominator):
    assert hdr._describe_display(struct.pack("22i", *[1, denominator] * 10, has_primaries, 1), True) is None


@pytest.mark.parametrize(
    "trial, lossless, is_faithful",
    [
        ({}, True, True),
        ({"seed": 1}, False, True),
        ({"seed": 1}, True, False),
        ({"width": 34}, False, False),
        ({"height": 18}, False, False),
        ({"pixel_format": "yuv422p"}, False, False),
        ({"pixel_format": "yuvj420p"}, False, True),
    ],
)
def test_a_trial_must_keep_the_size_and_the_sampling_and_if_lossless_the_samples(av, trial, lossless, is_faithful):
    def with_frame(pixel_format="yuv420p", **details):
        return SimpleNamespace(first_frame=random_frame(av, pixel_format, **details), planar_format=pixel_format)

    chosen = Encoding(encoder="any", pixel_format="yuv420p", lossless=lossless)
    assert choice._is_faithful(with_frame(), with_frame(**trial), chosen) is is_faithful


@pytest.mark.parametrize("fitting_muxer, remedy", [("matroska", r"write a \.mkv"), (None, "as a TIFF stack")])
def test_a_container_that_takes_no_encoding_is_refused_with_advice(av, monkeypatch, fitting_muxer, remedy):
    monkeypatch.setattr(choice, "_try", lambda source, muxer, chosen: source if muxer == fitting_muxer else None)
    with pytest.raises(FileError, match=f"32x16 pixels in yuv420p into avi; .*{remedy}"):
        choose_encoding(source_of(clip(av)), "avi")


@pytest.mark.parametrize(
    "planar, first",
    [("yuv422p", "yuv422p"), ("yuv420p12le", "yuv420p10le"), ("gbrap", "rgba"), ("gbrap12le", "rgba64be")],
)
def test_the_first_other_sampling_keeps_the_most(av, planar, first):
    source = SimpleNamespace(planar_format=planar, is_lossless=False)
    assert next(choice._in_other_samplings(source)).pixel_format == first


def test_a_track_with_dolby_vision_is_not_made_from_a_copy(av, monkeypatch):
    source = source_of(clip(av))
    assert next(choice._in_own_codec(source, "matroska")).inherits
    monkeypatch.setattr(choice, "side_data", lambda frame: {"DOVI_METADATA": b""})
    assert not any(each.inherits for each in choice._in_own_codec(source, "matroska"))


def test_a_new_track_gets_the_sources_colour_tags_and_field_order(av):
    fields = {"color_range": 2, "color_primaries": 9, "color_trc": 16, "colorspace": 9, "field_order": 3}
    output = av.open(io.BytesIO(), "w", "matroska")
    context = encoding._add_new_track(output, source_of(clip(av, **fields)), "mpeg4").codec_context
    assert {name: getattr(context, name) for name in fields} == fields


@pytest.mark.parametrize("frame_count, decoding_time", [(2, 5), (3, 4)])
def test_only_the_packets_of_a_very_short_clip_are_decoded_when_they_are_shown(frame_count, decoding_time):
    track = SimpleNamespace(encode=lambda frame: [SimpleNamespace(pts=5, dts=4)])
    assert encoding.flush(track, frame_count)[0].dts == decoding_time


# Tags, and the copies of other tracks.


@pytest.mark.parametrize(
    "file_tags, muxer, flags",
    [({"TITLE": "a"}, "mp4", None), ({"make": "a"}, "mov", None), ({"make": "a"}, "mp4", "use_metadata_tags")],
)
def test_apples_list_of_keys_is_used_only_for_a_tag_that_has_no_box(av, file_tags, muxer, flags):
    assert tags.muxer_options(source_of(clip(av, file_tags=file_tags)), muxer).get("movflags") == flags


def test_an_mp4_keeps_its_brand_and_its_clock_and_can_still_play_as_it_downloads(av):
    options = {"brand": "mp42", "video_track_timescale": "600", "movflags": "frag_keyframe+empty_moov"}
    source = source_of(clip(av, "mpeg4", "mp4", muxer_options=options))
    assert tags.muxer_options(source, "mp4") == options | {"movflags": "faststart"}
    assert "brand" not in tags.muxer_options(source, "mov")


@pytest.mark.parametrize("codec, expected", [("ffv1", {"title", "ENCODER"}), ("mpeg4", {"title"})])
def test_tags_of_the_old_frames_and_of_another_encoder_are_dropped(av, codec, expected):
    source = source_of(clip(av, track_tags={"title": "a", "BPS": "9", "encoder": "old"}))
    track = av.open(io.BytesIO(), "w", "matroska").add_stream(codec)
    tags.tag_denoised_track(track, source)
    assert set(track.metadata) == expected


def test_the_end_of_a_track_is_read_from_its_fields_or_from_its_tag():
    assert copying._stated_end(SimpleNamespace(start_time=5, duration=100)) == 105
    tagged = SimpleNamespace(duration=None, metadata={"DURATION": "01:02:03.5"}, time_base=Fraction(1, 1000))
    assert copying._stated_end(tagged) == 3_723_500


@pytest.mark.parametrize("padding, end, expected", [(0, None, 20), (240, None, 15), (960, None, 20), (0, 112, 12)])
def test_a_last_packet_of_audio_is_trimmed(padding, end, expected):
    packet = SimpleNamespace(
        stream=SimpleNamespace(codec_context=SimpleNamespace(sample_rate=48000)),
        has_sidedata=lambda name: True,
        get_sidedata=lambda name: struct.pack("<II", 7, padding),
        dts=100,
        duration=20,
        time_base=Fraction(1, 1000),
    )
    copying._trim_padding(packet, end)
    assert packet.duration == expected


@pytest.mark.parametrize("muxer, expected", [("matroska", [0, 0, 40]), ("mp4", [0, 1, 40])])
def test_audio_is_copied_only_as_far_as_it_is_due_and_in_rising_order(monkeypatch, muxer, expected):
    monkeypatch.setattr(copying, "_muxer_accepts", lambda *_: True)
    monkeypatch.setattr(copying, "_add_copy", lambda *_: "copy")
    monkeypatch.setattr(copying, "is_cover", lambda track: False)
    track = SimpleNamespace(index=1, type="audio", start_time=0, duration=999, codec_context=None)
    fields = {"stream": track, "duration": 1, "time_base": Fraction(1, 1000), "has_sidedata": lambda name: False}
    packets = deque(SimpleNamespace(dts=time, **fields) for time in (0, 0, 40, 41))
    source = SimpleNamespace(other_packets=packets, container=SimpleNamespace(streams=SimpleNamespace(audio=[track])))
    muxed = []
    copier = copying.TrackCopier(SimpleNamespace(format=SimpleNamespace(name=muxer), mux=muxed.append), source)
    copier.add_track(track)
    copier.copy_packets(until=Fraction(40, 1000))
    assert [packet.pts for packet in muxed] == expected


@pytest.mark.parametrize(
    "kind, name, muxer, expected",
    [
        ("attachment", "font", "matroska", True),
        ("attachment", "font", "mp4", False),
        ("data", "bin_data", "mov", True),
        ("data", None, "mov", False),
        ("data", "bin_data", "matroska", False),
    ],
)
def test_a_track_is_copied_only_to_where_it_could_be_read(monkeypatch, kind, name, muxer, expected):
    monkeypatch.setattr(copying, "is_cover", lambda track: False)
    source = SimpleNamespace(is_chapter_list=lambda track: False)
    assert copying._copy_would_be_readable(SimpleNamespace(type=kind, name=name), source, muxer) == expected


def test_a_tracks_name_becomes_its_title_and_what_a_muxer_made_up_is_dropped():
    track = SimpleNamespace(metadata={"name": "a", "handler_name": "SoundHandler", "DURATION-eng": "0"})
    assert tags.tags_of_track(track) == {"title": "a"}


def test_a_track_that_says_nothing_of_its_end_has_none():
    assert copying._stated_end(SimpleNamespace(duration=100, start_time=None, metadata={})) is None


@pytest.mark.parametrize(
    "muxer, codec, has_option",
    [("avi", "mp3", True), ("avi", "ac3", True), ("avi", "aac", False), ("mp4", "mp3", False)],
)
def test_an_avi_counts_audio_of_variable_packets_by_the_packet(muxer, codec, has_option):
    output = Mock()
    output.format.name = muxer
    track = SimpleNamespace(type="audio", codec_context=SimpleNamespace(name=codec), metadata={}, disposition=7)
    copy = copying._add_copy(output, track, "code")
    assert (copy.codec_context.options == {"block_align": "0"}) is has_option
    assert (copy.codec_context.codec_tag, copy.disposition) == ("code", 7)


@pytest.mark.parametrize("muxer, expected", [("mov", ["sowt", None]), ("avi", [None])])
def test_a_copy_keeps_its_codec_tag_only_in_its_own_container(muxer, expected):
    track = SimpleNamespace(codec_context=SimpleNamespace(codec_tag="sowt"))
    assert copying._codec_tags(track, SimpleNamespace(muxer="mov"), muxer) == expected


@pytest.mark.parametrize(
    "own, expected",
    [({}, ("cover.jpeg", "image/jpeg")), ({"filename": "a.jpg", "mimetype": "image/x"}, ("a.jpg", "image/x"))],
)
def test_a_cover_is_attached_under_its_own_name_or_its_codecs(own, expected):
    class Packet(bytes):
        stream = SimpleNamespace(codec_context=SimpleNamespace(name="mjpeg"), metadata=own)

    output = Mock()
    copying._attach_cover(output, Packet.stream, SimpleNamespace(other_packets=[Mock(), Packet(b"picture")]))
    output.add_attachment.assert_called_once_with(*expected, b"picture")


@pytest.mark.parametrize("kind, strict", [("SPHERICAL", "unofficial"), ("STEREO3D", "unofficial"), ("AFD", None)])
def test_an_mp4_is_written_laxly_only_for_a_projection_or_a_stereo_layout(av, monkeypatch, kind, strict):
    monkeypatch.setattr(tags, "side_data", lambda frame: {kind: b""})
    assert tags.muxer_options(source_of(clip(av)), "mp4") == ({"strict": strict} if strict else {})


def test_a_tracks_title_is_not_replaced_by_its_name():
    own = {"name": "a", "title": "b", "handler_name": "Core Media"}
    assert tags.tags_of_track(SimpleNamespace(metadata=own)) == own


def test_the_denoised_track_keeps_its_flags_and_takes_a_data_tracks_timecode(av):
    own = SimpleNamespace(metadata={"timecode": "own"}, disposition=av.stream.Disposition.forced)
    data_track = SimpleNamespace(metadata={"timecode": "other", "reel_name": "A1", "title": "not carried"})
    container = SimpleNamespace(streams=SimpleNamespace(data=[data_track]))
    track = av.open(io.BytesIO(), "w", "matroska").add_stream("ffv1")
    tags.tag_denoised_track(track, SimpleNamespace(codec="ffv1", track=own, container=container))
    assert track.metadata == {"timecode": "own", "reel_name": "A1"}
    assert track.disposition == own.disposition


# The writer.


def test_a_frames_time_and_duration_are_put_in_the_encoders_ticks(av):
    writer = streaming._Writer(av.open(io.BytesIO(), "w", "avi"), source_of(clip(av)))
    frame = SimpleNamespace(pts=121, duration=80, time_base=Fraction(1, 1000))
    writer._retime(frame)
    assert (frame.pts, frame.duration, frame.time_base) == (3, 2, Fraction(1, 25))
    assert writer.notes() == []  # for a shift of a millisecond


def test_other_tracks_are_copied_as_the_video_reaches_them(av, monkeypatch):
    times = []
    monkeypatch.setattr(copying.TrackCopier, "copy_packets", lambda self, until: times.append(float(until)))
    source = source_of(clip(av))
    writer = streaming._Writer(av.open(io.BytesIO(), "w", "matroska"), source)
    for frame in source.frames():
        writer.write(frame)
    writer.finish()
    assert times == [0, 0.04, 0.08, np.inf]


@pytest.mark.parametrize("width, height, expected", [(640, 480, 64), (3840, 2160, 12)])
def test_fewer_large_frames_are_held_ahead(av, monkeypatch, width, height, expected):
    leads = []
    monkeypatch.setattr(streaming, "ahead", lambda items, lead: leads.append(lead) or io.BytesIO())
    source = SimpleNamespace(first_frame=SimpleNamespace(width=width, height=height), planar_format="gray", frames=list)
    with streaming._denoised_frames(source, None, lead=64):
        assert leads == [expected, expected]


@pytest.mark.parametrize(
    "muxer, aspect, is_needed", [("webm", Fraction(4, 3), True), ("mp4", Fraction(4, 3), False), ("webm", None, False)]
)
def test_a_display_aspect_is_set_only_in_matroska_and_if_the_source_has_one(muxer, aspect, is_needed):
    writer = Mock(_muxer=muxer, **{"_source.track.sample_aspect_ratio": aspect})
    assert streaming._Writer._needs_display_aspect.fget(writer) is is_needed


@pytest.mark.parametrize("source_muxer, notes", [("matroska", 1), ("avi", 0)])
def test_audio_that_starts_before_the_video_is_told_unless_it_came_from_an_avi(av, source_muxer, notes):
    source = source_of(clip(av, muxer=source_muxer))
    source.first_frame.pts = round(Fraction(1, 5) / source.first_frame.time_base)
    writer = streaming._Writer(av.open(io.BytesIO(), "w", "avi"), source)
    writer._copier.audio_starts = {1: Fraction(1, 5), 2: Fraction(1, 20)}
    assert ["start 150 ms apart" in note for note in writer.notes()] == [True] * notes


# The inventory.


@pytest.mark.parametrize("count, expected", [(1, {"forced flag"}), (2, {"forced flag", "default flag"})])
def test_the_default_flag_is_listed_only_among_several_tracks(av, count, expected):
    output = av.open(io.BytesIO(), "w", "matroska")
    track, *_ = (output.add_stream("flac") for _ in range(count))
    track.disposition = av.stream.Disposition.default | av.stream.Disposition.forced
    found = Inventory()
    inventory._list_flags(
        found, "audio", SimpleNamespace(type="audio", disposition=track.disposition, container=output)
    )
    assert {entry.detail for entry in found.entries} == expected


def test_tags_are_listed_alike_whichever_container_holds_them():
    values = {"TITLE": "a", "language": "und", "encoder": "Lavc61", "vendor_id": "x", "comment": "", "BPS": "9"}
    found = Inventory()
    inventory._list_tags(found, "audio", values | {"creation_time": "12:00:00.000000Z"})
    assert found.entries == {("audio", "title"): "a", ("audio", "bps"): "9", ("tags", "creation_time"): "12:00:00Z"}


def test_side_data_is_listed_unless_it_is_the_encoders_own(monkeypatch):
    attached = {"A53_CC": b"", "NEW": b"", "GOP_TIMECODE": b"", "SEI_UNREGISTERED": bytes(16) + b"x264"}
    monkeypatch.setattr(inventory, "side_data", lambda frame: attached)
    found = Inventory()
    inventory._list_side_data(found, None)
    assert {entry.detail for entry in found.entries} == {"closed captions", "side data NEW"}


def test_what_describes_the_frames_is_listed(av):
    colours = {"color_range": 2, "color_primaries": 9, "color_trc": 16, "colorspace": 9}
    data = clip(av, pixel_format="yuva420p", field_order=3, track_tags={"title": "a", "BPS": "9"}, **colours)
    assert details_of(data) == {
        "codec": "ffv1",
        "frame rate": "25",
        "pixel format": "yuva420p",
        "lossless coding": "",
        "alpha": "",
        "interlacing": "",
        "field order": "bottom field first",
        "colour range": "code 2",
        "colour primaries": "code 9",
        "colour transfer": "code 16",
        "colour matrix": "code 9",
        "title": "a",
    }


def test_how_the_frames_are_stored_is_listed(av):
    assert coding(VIDEO, clip(av, "mpeg4", "mp4")) == {
        "mpeg4 profile": "Simple Profile",
        "code for mpeg4 in mp4": "mp4v",
        "pixel format in mpeg4": "yuv420p",
        "layout": "index last",
    }


@pytest.mark.parametrize(
    "matrix, expected",
    [((1, 0, 0, 1), None), ((0, 1, -1, 0), "-90 degrees"), ((1, 0, 0, -1), "0 degrees and mirrored")],
)
def test_a_rotation_or_a_mirror_is_listed(av, matrix, expected):
    data = bytearray(clip(av, "mpeg4", "mp4"))
    struct.pack_into(">2i4x2i", data, data.index(b"tkhd") + 44, *(each << 16 for each in matrix))
    assert details_of(data).get("rotation or mirror") == expected


def test_boxes_that_ffmpeg_passes_over_are_listed(av):
    data = clip(av, "mpeg4", "mov", sample_aspect_ratio=Fraction(4, 3), file_tags={"title": "a"})
    assert details_of(data)["pixel aspect ratio"] == "1.33"
    assert "gamma" in details_of(data.replace(b"pasp", b"gama"))
    assert "XMP" in listed(VIDEO, data.replace(b"\xa9nam", b"XMP_"))
    assert "XMP" in listed(VIDEO, data + box(b"uuid", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")))


def test_a_subtitles_default_flag_is_listed_even_alone(av):
    track = SimpleNamespace(type="subtitle", disposition=av.stream.Disposition.default)
    track.container = SimpleNamespace(streams=[track])
    found = Inventory()
    inventory._list_flags(found, "subtitles", track)
    assert list(found.entries) == [("subtitles", "default flag")]


@pytest.mark.parametrize(
    "channels, name, is_listed", [(2, "stereo", False), (3, "2.1", True), (6, "6 channels", False)]
)
def test_a_channel_layout_is_listed_if_it_says_something(channels, name, is_listed):
    context = SimpleNamespace(layout=SimpleNamespace(nb_channels=channels, name=name))
    found = Inventory()
    inventory._list_channel_layout(found, "audio", SimpleNamespace(type="audio", codec_context=context))
    assert found.has("audio") is is_listed


def test_the_range_and_the_matrix_of_rgb_are_not_listed():
    found = Inventory()
    frame = SimpleNamespace(color_range=2, color_primaries=2, color_trc=2, colorspace=0)
    inventory._list_colour_tags(found, frame, is_rgb=True)
    assert not found.entries


def test_a_second_track_of_one_kind_is_numbered(av):
    source = source_of(clip(av))
    output = av.open(io.BytesIO(), "w", "matroska")
    source.container = SimpleNamespace(streams=[output.add_stream("flac"), output.add_stream("flac")])
    found = Inventory()
    inventory._list_tracks(found, source)
    assert [entry.part for entry in found.entries] == ["flac audio track", "flac audio track no. 2"]


def test_a_chapters_times_and_tags_are_listed():
    chapter = {"start": 150, "end": 240, "time_base": Fraction(1, 1000), "metadata": {"TITLE": "One"}}
    found = Inventory()
    inventory._list_chapters(found, SimpleNamespace(chapters=lambda: [chapter]))
    values = {entry.detail: value for entry, value in found.entries.items()}
    assert values == {"start 1": "0.15 s", "end 1": "0.24 s", "title 1": "One"}


@pytest.mark.parametrize("width, height, crops_nothing", [(32, 16, True), (30, 16, False), (32, 14, False)])
def test_a_clean_aperture_of_the_whole_frame_is_no_crop(width, height, crops_nothing):
    file = io.BytesIO(box(b"clap", struct.pack(">8I", width, 1, height, 1, 0, 1, 0, 1)))
    (aperture,) = mp4._leading_boxes(file)
    assert inventory._crops_nothing(aperture, file, SimpleNamespace(width=32, height=16)) is crops_nothing


def test_the_siting_of_av1s_chroma_is_listed(av, monkeypatch):
    monkeypatch.setattr(Source, "av1_chroma_siting", "left")
    assert coding(VIDEO, clip(av))["siting of chroma"] == "left"
