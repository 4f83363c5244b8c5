"""The denoised track of an output: adding it, and encoding its frames."""

import os
from fractions import Fraction
from typing import Any

from .. import cicp
from .encoders import Encoding, encoder_options
from .source import Source, display_matrix

_COLOUR_TAGS = ("color_range", "color_primaries", "color_trc", "colorspace")  # of PyAV's frames and codec contexts
_FULL_RANGE = 2  # AVCOL_RANGE_JPEG
_ANY_PICTURE_TYPE = 0  # AV_PICTURE_TYPE_NONE
_INTERLACING_ENCODERS = ("libx264", "mpeg2video", "mpeg4", "prores", "dnxhd")
_FIXED_RATE_ENCODERS = ("mpeg1video", "mpeg2video")
_MAX_MPEG4_TICKS = 65535  # a second: the format gives the count 16 bits
_X265_DELAY = 2  # frames


def _track_time_base(source: Source, muxer: str) -> Fraction:
    """Return the seconds to a tick of the output's track."""
    if muxer == "avi" and source.muxer != "avi":  # an AVI stores a frame, or an empty stand-in, at every tick
        return 1 / source.rate
    return source.track.time_base


def _encoder_time_base(source: Source, encoder: str, track_time_base: Fraction) -> Fraction:
    """Return the seconds to a tick of the encoder: those of its track, if it allows them."""
    if encoder in _FIXED_RATE_ENCODERS:
        return 1 / source.rate
    if encoder == "mpeg4" and track_time_base.denominator > _MAX_MPEG4_TICKS:
        # The finest clock on which every frame at the usual rate falls on a tick.
        ticks = _MAX_MPEG4_TICKS // source.rate.numerator * source.rate.numerator
        return Fraction(1, ticks or _MAX_MPEG4_TICKS)
    return track_time_base


def _add_new_track(output: Any, source: Source, encoder: str) -> Any:
    track = output.add_stream(encoder, source.rate)
    track.codec_context.field_order = source.track.codec_context.field_order
    for tag in _COLOUR_TAGS:
        setattr(track.codec_context, tag, getattr(source.first_frame, tag))
    return track


def _add_inheriting_track(output: Any, source: Source) -> Any:
    """Add a track with the source's profile, siting of chroma and side data, most of which PyAV cannot set."""
    from av.codec.context import Flags
    from av.format import Flags as MuxerFlags

    track = output.add_stream_from_template(source.track, opaque=False)
    context = track.codec_context
    context.extradata = None
    context.bit_rate = 0
    context.framerate = source.rate
    needs_global_header = output.format.flags & MuxerFlags.global_header.value
    context.flags = Flags.global_header if needs_global_header else 0
    return track


def add_track(output: Any, source: Source, encoding: Encoding) -> Any:
    """Add the denoised track to an output, and return it with its encoder open. Raise FFmpeg's error if that fails."""
    import av
    from av.codec.context import Flags

    if encoding.inherits:
        track = _add_inheriting_track(output, source)
    else:
        track = _add_new_track(output, source, encoding.encoder)
    track.time_base = _track_time_base(source, output.format.name)

    frame = source.first_frame
    context = track.codec_context
    context.width = frame.width
    context.height = frame.height
    context.pix_fmt = encoding.pixel_format
    context.time_base = _encoder_time_base(source, encoding.encoder, track.time_base)
    context.options = encoder_options(source, encoding)
    if av.VideoFormat(source.planar_format).is_rgb and not context.format.is_rgb:
        context.colorspace = cicp.UNSPECIFIED
        context.color_range = _FULL_RANGE
    if source.track.sample_aspect_ratio:
        context.sample_aspect_ratio = source.track.sample_aspect_ratio
    if frame.interlaced_frame and encoding.encoder in _INTERLACING_ENCODERS:
        context.flags |= Flags.interlaced_dct | Flags.interlaced_me
    if encoding.codec_tag:
        context.codec_tag = encoding.codec_tag
    matrix = display_matrix(frame)
    if matrix:
        track.set_display_matrix(matrix)

    if encoding.encoder == "libsvtav1":
        os.environ.setdefault("SVT_LOG", "0")  # it has no parameter to stop it printing its settings
    context.open()
    return track


def encode(track: Any, frame: Any) -> list[Any]:
    """Give a frame to a track's encoder, and return the packets that are then ready."""
    frame.pict_type = _ANY_PICTURE_TYPE  # or the encoder would take the source's choice as an order
    return track.encode(frame)


def flush(track: Any, frame_count: int) -> list[Any]:
    """Return the last packets of a track that has been given `frame_count` frames."""
    packets = track.encode(None)
    if frame_count <= _X265_DELAY:  # for so few, which need no reordering, x265 leaves the times of decoding unset
        for packet in packets:
            packet.dts = packet.pts
    return packets
