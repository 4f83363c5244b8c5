"""One way to encode the denoised track, and the track that it makes in an output."""

import os
import struct
from fractions import Fraction
from typing import Any, NamedTuple

from . import hdr
from .source import Source, side_data

_FINEST = {"qmin": "1", "qmax": "2"}
_CONSTANT_QUALITY = "12"  # which keeps what denoising has gained
_LOSSY_OPTIONS = {
    "libx264": {"crf": _CONSTANT_QUALITY},
    "libx264rgb": {"crf": _CONSTANT_QUALITY},
    "libx265": {"crf": _CONSTANT_QUALITY},
    "libsvtav1": {"crf": _CONSTANT_QUALITY},
    "libvpx-vp9": {"crf": _CONSTANT_QUALITY, "b": "0"},
    "libvpx": {"crf": "4", "qmax": "10", "b": "200M", "auto-alt-ref": "0"},  # it needs a rate, which is never reached
    **dict.fromkeys(("mpeg1video", "mpeg2video"), _FINEST | {"b": "200k"}),  # with no rate, they declare no buffer
    **dict.fromkeys(("mjpeg", "mpeg4", "msmpeg4", "msmpeg4v2", "wmv1", "wmv2"), _FINEST),
    **{name: {} for name in ("prores", "dnxhd", "dvvideo", "cfhd")},  # whose profile sets their quality
}
_LOSSLESS_OPTIONS = {
    "libx264": {"qp": "0"},
    "libx264rgb": {"qp": "0"},
    "libx265": {},  # these two take it among their own parameters
    "libsvtav1": {},
    "libvpx-vp9": {"lossless": "1"},
    "jpeg2000": {"pred": "dwt53"},
    "ffv1": {"level": "3"},  # which has checksums
}
_OWN_PARAMETERS = {
    "libx264": "x264-params",
    "libx264rgb": "x264-params",
    "libx265": "x265-params",
    "libsvtav1": "svtav1-params",
}
_H264_PROFILES = {"Constrained Baseline": "baseline", "Baseline": "baseline", "Main": "main"}
_OF_MPEG = ("mpeg1video", "mpeg2video", "mpeg4")
_CODES_FIELDS = ("libx264", "mpeg2video", "mpeg4", "prores", "dnxhd")
_TOP_FIRST, _BOTTOM_FIRST = "top field first", "bottom field first"
FIELD_ORDERS = {2: _TOP_FIRST, 3: _BOTTOM_FIRST, 4: _TOP_FIRST, 5: _BOTTOM_FIRST}
_AV1_SITINGS = {1: "left", 2: "topleft"}
_X265_DELAY = 2  # frames
_FINEST_MPEG4_CLOCK = 65535  # ticks a second
_COLOUR_TAGS = ("color_range", "color_primaries", "color_trc", "colorspace")
_FULL_RANGE = 2
_UNSPECIFIED = 2  # as a matrix


class Encoding(NamedTuple):
    """An encoder, and what it is given."""

    encoder: str
    pixel_format: str
    lossless: bool
    inherits: bool = False  # whether the track starts as a copy of the source's, with all that FFmpeg knows of that
    tag: str | None = None  # the container's code for the codec, if not its usual one


def can_encode(encoder: str, lossless: bool) -> bool:
    """Whether an encoder is here, and we know how to make it write without loss, or else at a high quality."""
    import av

    try:
        codec = av.Codec(encoder, "w")
    except ValueError:
        return False
    if lossless:
        return encoder in _LOSSLESS_OPTIONS or encoder == "jpegls" or not codec.lossy
    return encoder in _LOSSY_OPTIONS


def av1_chroma_siting(source: Source) -> str:
    """Return where the chroma of AV1 lies. PyAV does not tell, and makes no copy of an AV1 track to encode."""
    configuration = (source.codec == "av1" and source.track.codec_context.extradata) or b""
    return _AV1_SITINGS.get(int.from_bytes(configuration[2:3]) & 3, "unspecified")


def _dnxhr_profile(profile: str, pixel_format: str) -> str:
    """Return DNxHR's own profile, or its nearest to DNxHD, which is tied to a table of sizes and bit rates."""
    if profile.startswith("DNXHR"):
        return profile.lower().replace(" ", "_")
    return {"yuv422p": "dnxhr_hq", "yuv422p10le": "dnxhr_hqx"}.get(pixel_format, "dnxhr_444")


def _options(source: Source, encoding: Encoding) -> dict[str, str]:
    encoder = encoding.encoder
    context = source.track.codec_context
    options = dict((_LOSSLESS_OPTIONS if encoding.lossless else _LOSSY_OPTIONS).get(encoder, {}))
    parameters = hdr.parameters(encoder, source.first)
    if encoder == "libx265":
        parameters.append("log-level=none")
    if encoder in ("libx265", "libsvtav1") and encoding.lossless:
        parameters.append("lossless=1")
    if encoder.startswith("libx264"):
        parameters.append("force-cfr=1")  # or it states the ticks of the clock as its rate. Frames keep their times
    if encoder == "libx264" and source.first.interlaced_frame and context.field_order in FIELD_ORDERS:
        parameters.append("tff=1" if FIELD_ORDERS[context.field_order] == _TOP_FIRST else "bff=1")
    if encoder == "ffv1" and source.codec == "ffv1" and not context.extradata:  # which the first versions lack
        options["level"] = "1"
    if encoder == "libsvtav1":
        options["chroma_sample_location"] = av1_chroma_siting(source)
        os.environ.setdefault("SVT_LOG", "0")  # it has no parameter to stop it printing its settings
    if parameters:
        options[_OWN_PARAMETERS[encoder]] = ":".join(parameters)
    if encoder == "libx264" and encoding.inherits and context.profile in _H264_PROFILES:
        options["profile"] = _H264_PROFILES[context.profile]
    if encoder in ("libx264", "libx265") and not context.has_b_frames:
        options["bf"] = "0"
    if encoder.startswith("libx264") and (context.profile or "").endswith("Intra"):
        options["g"] = "1"  # every frame is a key frame, which is what editors choose such a profile for
    if encoder in _OF_MPEG and context.has_b_frames and context.profile != "Simple Profile":
        options["bf"] = "2"
    if encoder == "dnxhd":
        options["profile"] = _dnxhr_profile(context.profile or "", encoding.pixel_format)
    return options


def _track_time_base(source: Source, muxer: str) -> Fraction:
    has_fixed_places = muxer == "avi" and source.muxer != "avi"  # a frame, or a stand-in for one, at every tick
    return 1 / source.rate if has_fixed_places else source.track.time_base


def _encoder_time_base(source: Source, encoder: str, of_track: Fraction) -> Fraction:
    if encoder in ("mpeg1video", "mpeg2video"):
        return 1 / source.rate
    if encoder == "mpeg4" and of_track.denominator > _FINEST_MPEG4_CLOCK:
        ticks_a_frame = _FINEST_MPEG4_CLOCK // source.rate.numerator
        return Fraction(1, source.rate.numerator * ticks_a_frame or _FINEST_MPEG4_CLOCK)
    return of_track


def _new_track(output: Any, source: Source, encoding: Encoding) -> Any:
    from av.codec.context import Flags
    from av.format import Flags as FormatFlags

    if not encoding.inherits:
        track = output.add_stream(encoding.encoder, source.rate)
        track.codec_context.field_order = source.track.codec_context.field_order
        for tag in _COLOUR_TAGS:
            setattr(track.codec_context, tag, getattr(source.first, tag))
        return track
    # This brings the profile, the siting of chroma and all side data, most of which PyAV has no other way to set.
    track = output.add_stream_from_template(source.track, opaque=False)
    context = track.codec_context
    context.extradata = None
    context.bit_rate = 0
    context.framerate = source.rate
    context.flags = Flags.global_header if output.format.flags & FormatFlags.global_header.value else 0
    return track


def add_track(output: Any, source: Source, encoding: Encoding) -> Any:
    """Add the denoised track to an output, with its encoder open. Raise FFmpeg's error if that cannot be."""
    import av
    from av.codec.context import Flags

    first = source.first
    track = _new_track(output, source, encoding)
    context = track.codec_context
    context.width = first.width
    context.height = first.height
    context.pix_fmt = encoding.pixel_format
    track.time_base = _track_time_base(source, output.format.name)
    context.time_base = _encoder_time_base(source, encoding.encoder, track.time_base)
    context.options = _options(source, encoding)
    if av.VideoFormat(source.planar).is_rgb and not context.format.is_rgb:
        context.colorspace = _UNSPECIFIED
        context.color_range = _FULL_RANGE
    if source.track.sample_aspect_ratio:
        context.sample_aspect_ratio = source.track.sample_aspect_ratio
    if first.interlaced_frame and encoding.encoder in _CODES_FIELDS:
        context.flags |= Flags.interlaced_dct | Flags.interlaced_me
    if encoding.tag:
        context.codec_tag = encoding.tag
    if (matrix := side_data(first).get("DISPLAYMATRIX")) is not None:
        track.set_display_matrix(struct.unpack("9i", bytes(matrix)))
    context.open()
    return track


def encode(track: Any, frame: Any) -> list[Any]:
    """Return the packets that are ready after a frame."""
    frame.pict_type = 0  # or the encoder would take the old one as an order
    return track.encode(frame)


def flush(track: Any, frames: int) -> list[Any]:
    """Return the last packets of a track of so many frames."""
    packets = track.encode(None)
    if frames <= _X265_DELAY:  # for so few, which need no reordering, x265 leaves the times of decoding unset
        for packet in packets:
            packet.dts = packet.pts
    return packets
