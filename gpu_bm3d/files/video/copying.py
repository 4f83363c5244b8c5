"""Copy the tracks that are not denoised, such as audio and subtitles, as far as the output's container holds them."""

import io
import re
import struct
from fractions import Fraction
from typing import Any

from . import containers, tags
from .source import Source, is_cover

_VARIABLE_PACKET_CODECS = ("mp3", "mp3float", "ac3")
_DURATION_TAG = re.compile(r"(\d+):(\d+):(\d+\.\d+)")  # hours, minutes and seconds
_SKIP_SAMPLES = struct.Struct("<II")  # a packet's side data: the samples to drop at its start and at its end


def _add_copy(output: Any, track: Any, codec_tag: str | None) -> Any:
    copy = output.add_stream_from_template(track, opaque=True)
    if output.format.name == "avi" and track.type == "audio" and track.codec_context.name in _VARIABLE_PACKET_CODECS:
        copy.codec_context.options = {"block_align": "0"}  # or the muxer would count its time in bytes
        copy.codec_context.open()
    if codec_tag:
        copy.codec_context.codec_tag = codec_tag
    copy.metadata.update(tags.tags_of_track(track))
    copy.disposition = track.disposition
    return copy


def _codec_tags(track: Any, source: Source, muxer: str) -> list[str | None]:
    """Return the tags to try for a copy's codec, the best first. None leaves the choice to the muxer."""
    if track.codec_context is not None and muxer == source.muxer:
        return [track.codec_context.codec_tag, None]
    return [None]


def _muxer_accepts(track: Any, source: Source, muxer: str, codec_tag: str | None) -> bool:
    """Whether a muxer can write a header with a copy of this track."""
    import av

    try:
        with containers.open_output(io.BytesIO(), muxer) as output:
            if track.type == "attachment":  # a file must have some other track too
                output.add_mux_stream("vp9", source.rate, width=2, height=2)
            _add_copy(output, track, codec_tag)
            output.start_encoding()
    except (av.FFmpegError, ValueError):  # PyAV's ValueError is for a codec that does not fit
        return False
    return True


def _copy_would_be_readable(track: Any, source: Source, muxer: str) -> bool:
    """Whether a copy would be of use. A muxer accepts tracks that it cannot describe, and then nothing reads them."""
    if is_cover(track):
        return muxer == "mp4"
    if track.type == "attachment":
        return muxer == "matroska"
    if track.type == "data":
        return muxer in containers.MP4_FAMILY and track.name is not None and not source.is_chapter_list(track)
    return True


def _attach_cover(output: Any, track: Any, source: Source) -> None:
    """Add a cover to Matroska as an attached file. FFmpeg reads one as a track, and would write that as a video."""
    image_format = track.codec_context.name.removeprefix("m")  # FFmpeg calls JPEG "mjpeg"
    name = track.metadata.get("filename", f"cover.{image_format}")
    mime_type = track.metadata.get("mimetype", f"image/{image_format}")
    for packet in source.other_packets:
        if packet.stream is track:
            attachment = output.add_attachment(name, mime_type, bytes(packet))
            attachment.metadata.update(tags.lasting_tags(track))


def _stated_end(track: Any) -> int | None:
    """Return the time, in its ticks, at which a track says that it ends. Matroska says so only in a tag."""
    if track.duration and track.start_time is not None:
        return track.start_time + track.duration
    match = _DURATION_TAG.fullmatch(track.metadata.get("DURATION", ""))
    if not match:
        return None
    hours, minutes, seconds = map(Fraction, match.groups())
    return round((3600 * hours + 60 * minutes + seconds) / track.time_base)


def _trim_padding(packet: Any, track_end: int | None) -> None:
    """Shorten a last packet of audio by its padding, which a muxer would count in the track's length."""
    context = packet.stream.codec_context
    if packet.has_sidedata("skip_samples") and context:
        _, padding = _SKIP_SAMPLES.unpack_from(bytes(packet.get_sidedata("skip_samples")))
        samples = packet.duration * packet.time_base * context.sample_rate
        if 0 < padding < samples:
            packet.duration = round(packet.duration * (1 - padding / samples))
    if track_end is not None and packet.dts < track_end < packet.dts + packet.duration:
        packet.duration = track_end - packet.dts


class TrackCopier:
    """Copies tracks and their packets from a source to one of PyAV's output containers.

    Attributes
    ----------
    audio_starts
        The time in seconds of each copied audio track's first packet, by the track's index in the source.
    """

    def __init__(self, output: Any, source: Source) -> None:
        self._output = output
        self._source = source
        self._muxer = output.format.name
        # All of these are by the index of a track in the source.
        self._copies: dict[int, Any] = {}
        self._last_audio_times: dict[int, int] = {}
        self._audio_ends = {track.index: _stated_end(track) for track in source.container.streams.audio}
        self.audio_starts: dict[int, Fraction] = {}

    def add_track(self, track: Any) -> None:
        """Add a copy of one of the source's tracks to the output, if that can hold it."""
        if is_cover(track) and self._muxer == "matroska":
            _attach_cover(self._output, track, self._source)
        elif _copy_would_be_readable(track, self._source, self._muxer):
            for codec_tag in _codec_tags(track, self._source, self._muxer):
                if _muxer_accepts(track, self._source, self._muxer, codec_tag):
                    self._copies[track.index] = _add_copy(self._output, track, codec_tag)
                    return

    def _retime_audio(self, packet: Any) -> None:
        """Trim a packet's padding, and see that it comes after the last of its track, as muxers demand."""
        index = packet.stream.index
        self.audio_starts.setdefault(index, packet.dts * packet.time_base)
        _trim_padding(packet, self._audio_ends[index])
        time = packet.dts
        if index in self._last_audio_times:
            # Matroska's ticks may be longer than a packet, so it lets two share a time.
            least_gap = 0 if self._muxer in containers.MATROSKA_FAMILY else 1
            time = max(time, self._last_audio_times[index] + least_gap)
        self._last_audio_times[index] = time
        packet.dts = time
        packet.pts = time

    def copy_packets(self, until: float) -> None:
        """Write the packets that the source has read, as far as the first that is due after `until` seconds."""
        waiting = self._source.other_packets
        while waiting and decoding_time(waiting[0]) <= until:
            packet = waiting.popleft()
            copy = self._copies.get(packet.stream.index)
            if copy is None:
                continue
            if packet.stream.type == "audio" and packet.dts is not None and packet.duration:
                self._retime_audio(packet)
            packet.stream = copy
            self._output.mux(packet)


def decoding_time(packet: Any) -> float:
    """Return the time in seconds by which a packet is put among those of other tracks."""
    return (packet.dts or 0) * packet.time_base
