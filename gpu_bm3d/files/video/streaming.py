"""A video from one file to another, with its tracks interleaved as they were."""

import contextlib
import re
import struct
from fractions import Fraction
from typing import Any, BinaryIO

from ...common.ahead import ahead
from .. import failures
from ..file_format import FrameDenoiser
from . import containers, matroska, tracks
from .choice import choose_encoding
from .encoding import add_track, encode, flush
from .planes import denoised
from .source import Source, is_cover

_MOST_SHIFT = Fraction(1, 1000)  # seconds by which a frame may move unremarked, since Matroska rounds to as much
_MOST_AHEAD = 100_000_000  # pixels: a slab of 1080p


def _end_of(track: Any) -> int | None:
    """Return the time at which a track says that it ends. Matroska says so only in a tag."""
    if track.duration and track.start_time is not None:
        return track.start_time + track.duration
    if not (stated := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", track.metadata.get("DURATION", ""))):
        return None
    hours, minutes, seconds = map(Fraction, stated.groups())
    return round((3600 * hours + 60 * minutes + seconds) / track.time_base)


def _trim(packet: Any, end: int | None) -> None:
    """Shorten a last packet of audio by its padding, which a muxer would count in the track's length."""
    track = packet.stream
    if packet.has_sidedata("skip_samples") and track.codec_context:
        _, padding = struct.unpack_from("<II", bytes(packet.get_sidedata("skip_samples")))
        whole = packet.duration * packet.time_base * track.codec_context.sample_rate
        if 0 < padding < whole:
            packet.duration = round(packet.duration * (1 - padding / whole))
    if end is not None and packet.dts < end < packet.dts + packet.duration:
        packet.duration = end - packet.dts


class _Writer:
    """Writes denoised frames, and between them the packets of the other tracks."""

    def __init__(self, output: Any, source: Source) -> None:
        self.output = output
        self.source = source
        self.copies: dict[int, Any] = {}  # by the index of the source's track
        self.last_times: dict[int, int] = {}  # by the same
        self.ends = {track.index: _end_of(track) for track in source.container.streams.audio}
        self.frames = 0
        self.moved = False  # whether any frame's time had to change
        self.video_start: Fraction = source.first.pts * source.first.time_base  # in seconds
        self.audio_starts: dict[int, Fraction] = {}  # by the index of the source's track
        encoding = choose_encoding(source, output.format.name)
        tracks.describe_file(output, source)
        for track in source.container.streams:
            if track is source.track:
                self.number = sum(each.type != "attachment" for each in output.streams)  # among the tracks
                self.track = add_track(output, source, encoding)
                tracks.describe_denoised(self.track, source)
            elif (copy := tracks.add_copy(output, track, source)) is not None:
                self.copies[track.index] = copy
        self.is_matroska = output.format.name in containers.OF_MATROSKA
        self.aspect_to_set: Fraction | None = source.track.sample_aspect_ratio if self.is_matroska else None
        if self.aspect_to_set:
            self.track.metadata["title"] = self.track.metadata.get("title", "") + matroska.ROOM

    def _after_the_last(self, index: int, time: int, gap: int = 1) -> int:
        """Return a time that is later than the track's last, as muxers demand."""
        self.last_times[index] = max(time, self.last_times.get(index, time - gap) + gap)
        return self.last_times[index]

    def _copy_packets(self, until: float) -> None:
        waiting = self.source.other_packets
        while waiting and (waiting[0].dts or 0) * waiting[0].time_base <= until:
            packet = waiting.popleft()
            index = packet.stream.index
            if index not in self.copies:
                continue
            if packet.dts is not None and packet.duration and packet.stream.type == "audio":
                self.audio_starts.setdefault(index, packet.dts * packet.time_base)
                _trim(packet, self.ends[index])
                # Matroska's ticks may be longer than a packet, so it lets two share a time.
                packet.pts = packet.dts = self._after_the_last(index, packet.dts, gap=0 if self.is_matroska else 1)
            packet.stream = self.copies[index]
            self.output.mux(packet)

    def write(self, frame: Any) -> None:
        """Encode a frame."""
        time_base = self.track.codec_context.time_base
        time = frame.pts * frame.time_base
        frame.duration = round(frame.duration * frame.time_base / time_base)
        frame.pts = self._after_the_last(self.source.track.index, round(time / time_base))
        frame.time_base = time_base
        self.moved |= abs(frame.pts * time_base - time) > _MOST_SHIFT
        self.frames += 1
        for packet in encode(self.track, frame):
            self._copy_packets(until=(packet.dts or 0) * packet.time_base)
            self.output.mux(packet)

    def finish(self) -> None:
        """Write all that is still held, and close the output."""
        self.output.mux(flush(self.track, self.frames))
        self._copy_packets(until=float("inf"))
        self.output.close()

    def audio_offset(self) -> Fraction:
        """Return the most seconds that lie between the start of the video and that of a copied audio track."""
        offsets = (abs(start - self.video_start) for start in self.audio_starts.values())
        return max(offsets, default=Fraction(0))

    def set_aspect(self, file: BinaryIO) -> None:
        """Give the closed output's pixels the source's aspect ratio, where PyAV cannot."""
        if self.aspect_to_set:
            first = self.source.first
            matroska.set_aspect(file, self.number, self.aspect_to_set * first.width / first.height, first.height)


def stream(given: BinaryIO, target: BinaryIO, suffix: str, denoise: FrameDenoiser, lead: int) -> list[str]:
    """Denoise a video, and return notes on what the headers of the two files cannot show."""
    import av

    own_muxer = containers.muxer_of(given)
    muxer = containers.MUXERS.get(suffix, own_muxer)
    remedy = "convert it with another program" if muxer == own_muxer else "end the output's name as the input's does"
    sink = containers.Sink(target)
    with contextlib.ExitStack() as stack:
        with failures.reading("video"):
            source = stack.enter_context(contextlib.closing(Source(given)))
        with failures.encoding(muxer, remedy):
            output = containers.open_output(sink, muxer, tracks.muxer_options(source, muxer))
            stack.callback(_abandon, output)
            writer = _Writer(output, source)
        form = av.VideoFormat(source.planar, source.first.width, source.first.height)
        lead = min(lead, _MOST_AHEAD // (source.first.width * source.first.height))
        decoded = stack.enter_context(contextlib.closing(ahead(source.frames(), lead)))
        for frame in stack.enter_context(contextlib.closing(ahead(denoised(decoded, form, denoise), lead))):
            with failures.encoding(muxer, remedy):
                writer.write(frame)
            sink.check()
        with failures.encoding(muxer, remedy):
            writer.finish()
        sink.check()
        writer.set_aspect(target)
        notes = source.notes
        if writer.moved:
            notes.append("some of its frames are shown at other times, since the output has a fixed frame rate")
        offset = writer.audio_offset()
        if muxer == "avi" and own_muxer != "avi" and offset > _MOST_SHIFT:
            notes.append(
                f"its audio and video start {round(1000 * offset)} ms apart, and an AVI starts them together; "
                "write a .mkv to keep them in step"
            )
        if sum(not is_cover(track) for track in source.container.streams.video) > 1:
            notes.append("only its first video track is denoised")
    return notes


def _abandon(output: Any) -> None:
    """Close an output. If that is after a failure, a second one must not hide it."""
    import av

    with contextlib.suppress(av.FFmpegError):
        output.close()
