"""Where a clip's chroma samples lie among those of luma."""

import io
from contextlib import suppress

import av

from pellucid.formats.video import ebml

_COLOUR, _ACROSS, _DOWN = 0x55B0, 0x55B7, 0x55B8
# Matroska's codes, of which 1 is on a luma sample and 2 is between two.
_NAMES = {(1, 2): "left", (2, 2): "center", (1, 1): "topleft", (2, 1): "top"}


def chroma_siting(stream: av.VideoStream) -> str:
    """FFmpeg's name for it, or nothing. PyAV does not tell, but a Matroska header for the stream does."""
    file = io.BytesIO()
    with suppress(av.FFmpegError, ValueError, EOFError, KeyError):
        with av.open(file, "w", "matroska", {"allow_raw_vfw": "1"}) as output:
            output.add_stream_from_template(stream, opaque=True)
            output.start_encoding()
        body = ebml.read_tracks(file)[1]
        for kind in (ebml.TRACK, ebml.VIDEO, _COLOUR):
            body = dict(ebml.split(body))[kind]
        colour = dict(ebml.split(body))
        return _NAMES[colour[_ACROSS][-1], colour[_DOWN][-1]]
    return ""
