"""The crop that a container declares, which FFmpeg's decoders leave to the player."""

from collections.abc import Callable
from contextlib import suppress

import av
from av.stream import Disposition

from pellucid.formats.contents import File
from pellucid.formats.pictures.crops import Window, clean_aperture, track_apertures, within_margins
from pellucid.formats.streams import lent
from pellucid.formats.video import ebml
from pellucid.formats.video.clip import size_of
from pellucid.formats.video.sample_entry import read_movie

# Matroska's margins at the top, bottom, left and right.
_MARGINS = (0x54BB, 0x54AA, 0x54CC, 0x54DD)
# They take only a few sizes, and their aperture leaves out only the blanking of a television line.
_OF_FIXED_SIZE = ("dvvideo", "dnxhd")


def cropper(file: File, format: str, stream: av.VideoStream) -> Callable[[av.VideoFrame], av.VideoFrame]:
    """What makes a decoded frame of this stream the one that is shown."""
    window = None
    if stream.codec_context.codec.canonical_name not in _OF_FIXED_SIZE:
        with suppress(EOFError, IndexError, StopIteration):
            window = _declared(lent(file), format, stream)
    return (lambda frame: frame) if window is None else lambda frame: _cropped(frame, window)


def _declared(file: File, format: str, stream: av.VideoStream) -> Window | None:
    # A cover is a stream to FFmpeg, but no track. A chapter's pictures are both.
    tracks = [
        each.index
        for each in stream.container.streams.video
        if not each.disposition & Disposition.attached_pic or each.disposition & Disposition.timed_thumbnails
    ]
    number, (height, width) = tracks.index(stream.index), size_of(stream)
    if format in ("mp4", "mov"):
        return clean_aperture(track_apertures(read_movie(file)[2])[number], height, width)
    if format in ("mkv", "webm"):
        entries = (
            dict(ebml.split(body))
            for kind, body in ebml.split(ebml.read_tracks(file)[1])
            if kind == ebml.TRACK
        )
        stated = dict(ebml.split([entry[ebml.VIDEO] for entry in entries if ebml.VIDEO in entry][number]))
        return within_margins(
            *(int.from_bytes(stated.get(kind, b"")) for kind in _MARGINS), height=height, width=width
        )
    return None


def _cropped(frame: av.VideoFrame, window: Window) -> av.VideoFrame:
    """A filter keeps the frame's layout, colour and side data. It copies no samples."""
    rows, columns = window
    graph = av.filter.Graph()
    graph.threads = 1
    graph.link_nodes(
        graph.add(
            "buffer",
            video_size=f"{frame.width}x{frame.height}",
            pix_fmt=frame.format.name,
            time_base=str(frame.time_base or "1/1000"),
            colorspace=str(int(frame.colorspace)),
            range=str(int(frame.color_range)),
        ),
        graph.add(
            "crop",
            f"{columns.stop - columns.start}:{rows.stop - rows.start}:{columns.start}:{rows.start}:exact=1",
        ),
        graph.add("buffersink"),
    ).configure()
    graph.vpush(frame)
    return graph.vpull()
