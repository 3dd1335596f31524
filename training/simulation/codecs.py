"""Real lossy codecs, there and back."""

import io
from collections.abc import Sequence
from fractions import Fraction

import av
import cv2
import numpy as np
from PIL import Image

from training.simulation.operations import Picture, Random, as_bytes, as_floats, chance


def _swapped(picture: Picture) -> Picture:
    """OpenCV's codecs take blue first."""
    return np.asarray(cv2.cvtColor(picture, cv2.COLOR_RGB2BGR)) if picture.shape[2] == 3 else picture


def _as_rgb(picture: Picture) -> Picture:
    stored = np.ascontiguousarray(as_bytes(picture))
    return stored if picture.shape[2] == 3 else stored.repeat(3, axis=2)


def jpeg(
    random: Random, picture: Picture, least_quality: int, most_quality: int, off_grid: float = 0.25
) -> Picture:
    """Now and then off the block grid, as after cropping."""
    top, left = random.integers(16, size=2) * chance(random, off_grid)
    padded = np.pad(_swapped(as_bytes(picture)), ((top, 0), (left, 0), (0, 0)), "reflect")
    subsampling = random.choice(
        [
            cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420,
            cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422,
            cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444,
        ],
        p=[0.55, 0.25, 0.2],
    )
    quality = int(random.integers(least_quality, most_quality + 1))
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, int(subsampling)]
    decoded = np.asarray(cv2.imdecode(cv2.imencode(".jpg", padded, options)[1], cv2.IMREAD_UNCHANGED))
    return as_floats(_swapped(decoded.reshape(padded.shape)[top:, left:]))


def webp(random: Random, picture: Picture, least_quality: int, most_quality: int) -> Picture:
    file, quality = io.BytesIO(), int(random.integers(least_quality, most_quality + 1))
    Image.fromarray(_as_rgb(picture)).save(file, "WEBP", quality=quality, method=int(random.integers(5)))
    decoded = np.asarray(cv2.imdecode(np.frombuffer(file.getvalue(), np.uint8), cv2.IMREAD_COLOR))
    return as_floats(_swapped(decoded) if picture.shape[2] == 3 else decoded[..., 1:2])


def video(random: Random, picture: Picture, coarseness: float) -> Picture:
    """As a frame of H.264 or MPEG-4, with a coarseness from 0 to 1."""
    if chance(random, 0.6):
        options = {"qp": str(round(16 + 16 * coarseness)), "preset": "veryfast"}
        return _last_frame([picture], "libx264", "h264", options)
    scale = str(round(2 + 6 * coarseness))
    return _last_frame([picture], "mpeg4", "mpeg4", {"qmin": scale, "qmax": scale})


def recorded(random: Random, frames: Sequence[Picture]) -> Picture:
    """The last frame, predicted from the others in coarse H.264 or HEVC, as a recorder keeps it."""
    options = {"qp": str(random.integers(27, 41)), "preset": "superfast", "tune": "zerolatency"}
    if chance(random, 0.2) and "libx265" in av.codecs_available:
        quiet = {"x265-params": "log-level=none:pools=none:frame-threads=1"}
        return _last_frame(frames, "libx265", "hevc", options | quiet)
    return _last_frame(frames, "libx264", "h264", options)


def _last_frame(pictures: Sequence[Picture], writer: str, reader: str, options: dict[str, str]) -> Picture:
    encoder, decoder = av.CodecContext.create(writer, "w"), av.CodecContext.create(reader, "r")
    assert isinstance(encoder, av.VideoCodecContext)
    assert isinstance(decoder, av.VideoCodecContext)
    encoder.height, encoder.width, channels = pictures[0].shape
    encoder.pix_fmt, encoder.time_base, encoder.options = "yuv420p", Fraction(1, 25), dict(options)
    encoder.thread_count = decoder.thread_count = 1
    # The threads of a converter do not survive the fork of a worker, which then waits for ever.
    packets = []
    for index, picture in enumerate(pictures):
        frame = av.VideoFrame.from_ndarray(_as_rgb(picture), "rgb24").reformat(format="yuv420p", threads=1)
        frame.pts = index
        packets += encoder.encode(frame)
    frames = [frame for packet in [*packets, *encoder.encode(None), None] for frame in decoder.decode(packet)]
    decoded = as_floats(frames[-1].to_ndarray(format="rgb24", threads=1))
    return decoded if channels == 3 else decoded[..., 1:2]
