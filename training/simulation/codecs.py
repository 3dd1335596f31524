"""Real lossy codecs, there and back."""

from fractions import Fraction

import av
import cv2
import numpy as np

from training.simulation.operations import Picture, Random, as_bytes, as_floats, chance


def jpeg(random: Random, picture: Picture, least_quality: int, most_quality: int) -> Picture:
    """Now and then off the block grid, as after cropping."""
    top, left = random.integers(16, size=2) * chance(random, 0.25)
    padded = np.pad(as_bytes(picture)[..., ::-1], ((top, 0), (left, 0), (0, 0)), "reflect")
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
    return as_floats(decoded.reshape(padded.shape)[top:, left:, ::-1])


def video(random: Random, picture: Picture, coarseness: float) -> Picture:
    """As a frame of H.264 or MPEG-4, with a coarseness from 0 to 1."""
    is_h264 = chance(random, 0.6)
    encoder = av.CodecContext.create("libx264" if is_h264 else "mpeg4", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.height, encoder.width = picture.shape[:2]
    encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", Fraction(1, 25), 1
    scale = str(round(2 + 6 * coarseness))
    encoder.options = (
        {"qp": str(round(16 + 16 * coarseness)), "preset": "veryfast"}
        if is_h264
        else {"qmin": scale, "qmax": scale}
    )
    colour = np.ascontiguousarray(np.broadcast_to(as_bytes(picture), (*picture.shape[:2], 3)))
    packets = encoder.encode(av.VideoFrame.from_ndarray(colour, "rgb24")) + encoder.encode(None)
    decoder = av.CodecContext.create("h264" if is_h264 else "mpeg4", "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    frames = [frame for packet in [*packets, None] for frame in decoder.decode(packet)]
    decoded = as_floats(frames[0].to_ndarray(format="rgb24"))
    return decoded if picture.shape[2] == 3 else decoded[..., 1:2]
