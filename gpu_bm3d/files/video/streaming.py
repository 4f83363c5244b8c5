"""Denoise a video from one file to another, with its tracks interleaved as they were."""

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, BinaryIO

from ...common.ahead import ahead
from .. import failures
from ..file_format import FrameDenoiser
from . import containers, matroska, tags
from .choice import choose_encoding
from .components import denoised
from .copying import TrackCopier, decoding_time
from .encoding import add_track, encode, flush
from .source import Source, moving_tracks

_NEGLIGIBLE_SHIFT = Fraction(1, 1000)  # seconds. Matroska rounds every time to as much
_MAX_PIXELS_AHEAD = 100_000_000  # that a thread may hold ready: a slab of 1080p


class _Writer:
    """Writes denoised frames to one of PyAV's output containers, and between them the packets of the other tracks."""

    def __init__(self, output: Any, source: Source) -> None:
        self._output = output
        self._source = source
        self._muxer = output.format.name
        self._copier = TrackCopier(output, source)
        self._start = source.first_frame.pts * source.first_frame.time_base  # in seconds
        self._frame_count = 0
        self._last_time: int | None = None  # in the encoder's ticks
        self._has_shifted_frames = False

        encoding = choose_encoding(source, self._muxer)
        tags.tag_file(output, source)
        for track in source.container.streams:
            if track is source.track:
                self._track_number = sum(each.type != "attachment" for each in output.streams)
                self._track = add_track(output, source, encoding)
                tags.tag_denoised_track(self._track, source)
            else:
                self._copier.add_track(track)
        if self._needs_display_aspect:
            self._track.metadata["title"] = self._track.metadata.get("title", "") + matroska.TITLE_PADDING

    @property
    def _needs_display_aspect(self) -> bool:
        """Whether the source has a pixel aspect ratio that PyAV cannot give to the output's container."""
        return self._muxer in containers.MATROSKA_FAMILY and bool(self._source.track.sample_aspect_ratio)

    def _retime(self, frame: Any) -> None:
        """Put a frame on the encoder's nearest tick that is after the last frame's."""
        tick = self._track.codec_context.time_base
        seconds = frame.pts * frame.time_base
        time = round(seconds / tick)
        if self._last_time is not None:
            time = max(time, self._last_time + 1)
        self._last_time = time
        if abs(time * tick - seconds) > _NEGLIGIBLE_SHIFT:
            self._has_shifted_frames = True
        frame.duration = round(frame.duration * frame.time_base / tick)
        frame.pts = time
        frame.time_base = tick

    def write(self, frame: Any) -> None:
        """Encode a frame, and write whatever is then ready."""
        self._retime(frame)
        self._frame_count += 1
        for packet in encode(self._track, frame):
            self._copier.copy_packets(until=decoding_time(packet))
            self._output.mux(packet)

    def finish(self) -> None:
        """Write all that is still held, and close the output."""
        self._output.mux(flush(self._track, self._frame_count))
        self._copier.copy_packets(until=math.inf)
        self._output.close()

    def restore_aspect(self, file: BinaryIO) -> None:
        """Give the finished file the source's pixel aspect ratio, where PyAV could not."""
        if self._needs_display_aspect:
            frame = self._source.first_frame
            aspect = self._source.track.sample_aspect_ratio * frame.width / frame.height
            matroska.set_display_aspect(file, self._track_number, aspect, frame.height)

    def notes(self) -> list[str]:
        """Return notes on what has changed that the headers of the two files cannot show."""
        notes = []
        if self._has_shifted_frames:
            notes.append("some of its frames are shown at other times, since the output has a fixed frame rate")
        audio_offset = max((abs(start - self._start) for start in self._copier.audio_starts.values()), default=0)
        if self._muxer == "avi" and self._source.muxer != "avi" and audio_offset > _NEGLIGIBLE_SHIFT:
            notes.append(
                f"its audio and video start {round(1000 * audio_offset)} ms apart, and an AVI starts them together; "
                "write a .mkv to keep them in step"
            )
        if len(moving_tracks(self._source.container)) > 1:
            notes.append("only its first video track is denoised")
        return notes


def _close_quietly(output: Any) -> None:
    """Close an output. If that is after a failure, a second one must not hide it."""
    import av

    with contextlib.suppress(av.FFmpegError):
        output.close()


@contextlib.contextmanager
def _denoised_frames(source: Source, denoise: FrameDenoiser, lead: int) -> Iterator[Iterator[Any]]:
    """Give a source's denoised frames. Decoding and denoising each run up to `lead` frames ahead, in a thread."""
    import av

    width = source.first_frame.width
    height = source.first_frame.height
    pixel_format = av.VideoFormat(source.planar_format, width, height)
    lead = min(lead, _MAX_PIXELS_AHEAD // (width * height))
    with (
        contextlib.closing(ahead(source.frames(), lead)) as noisy_frames,
        contextlib.closing(ahead(denoised(noisy_frames, pixel_format, denoise), lead)) as clean_frames,
    ):
        yield clean_frames


def stream(given: BinaryIO, target: BinaryIO, suffix: str, denoise: FrameDenoiser, lead: int) -> list[str]:
    """Denoise a video.

    Parameters
    ----------
    given, target
        The input and the output. The second must be a file on the disk, open for reading and writing.
    suffix
        Of the output's name, which chooses its container. If it names none, the input's is used.
    denoise
        Is called once for RGB or grey, and otherwise once for luma and once for chroma.
    lead
        The frames by which decoding, and then denoising, may run ahead in a thread. With 0 there are no threads.

    Returns
    -------
    list of str
        Notes for the user, on what has changed that the headers of the two files cannot show.
    """
    own_muxer = containers.muxer_of(given)
    muxer = containers.MUXERS.get(suffix, own_muxer)
    remedy = "convert it with another program" if muxer == own_muxer else "end the output's name as the input's does"
    sink = containers.Sink(target)
    with contextlib.ExitStack() as cleanup:
        with failures.reading("video"):
            source = cleanup.enter_context(contextlib.closing(Source(given)))
        with failures.encoding(muxer, remedy):
            output = containers.open_output(sink, muxer, tags.muxer_options(source, muxer))
            cleanup.callback(_close_quietly, output)
            writer = _Writer(output, source)

        # What the denoiser raises must not be blamed on the encoder, so the loop is outside `failures.encoding`.
        for frame in cleanup.enter_context(_denoised_frames(source, denoise, lead)):
            with failures.encoding(muxer, remedy):
                writer.write(frame)
            sink.check()
        with failures.encoding(muxer, remedy):
            writer.finish()
        sink.check()
        writer.restore_aspect(target)
        return source.notes + writer.notes()
