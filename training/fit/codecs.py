"""The error that a video codec leaves, from what its file and its frames tell."""

import io

import av
import numpy as np

import pellucid
from pellucid.auto import diagnose, unmended
from pellucid.pipeline.intake import take_in
from pellucid.validation import settle as settle_image
from training.fit.constants import settle
from training.fit.material import Material
from training.simulation.operations import Picture, Random, as_bytes, grey

_CLIPS, _FRAMES, _SIDE = 120, 16, 160
_CODECS = ("libx264", "mpeg4", "mjpeg")


def _pan(random: Random, picture: Picture) -> Picture:
    down, across = random.integers(0, 4, 2)
    return np.array([picture[down * time :, across * time :][:_SIDE, :_SIDE, 0] for time in range(_FRAMES)])


def _coded(frames: Picture, codec: str, options: dict[str, str]) -> pellucid.Image:
    with av.open(file := io.BytesIO(), "w", "matroska") as container:
        stream = container.add_stream(codec, 25, options)
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        stream.codec_context.height = stream.codec_context.width = _SIDE
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(as_bytes(frame), "gray")))
        container.mux(stream.encode(None))
    return pellucid.read(file.getvalue())


def fit_codec_errors(random: Random, material: Material) -> None:
    """A straight line through the logarithms, and for files that tell no quantiser the median ratio."""
    steps, errors, ratios = [], [], []
    for index in range(_CLIPS):
        frames = _pan(random, grey(material.pictures[int(random.integers(len(material.pictures)))]))
        scale, quality = str(random.integers(8, 28)), str(random.integers(26, 42))
        codec = _CODECS[index % len(_CODECS)]
        image = _coded(
            frames, codec, {"crf": quality} if codec == "libx264" else {"qmin": scale, "qmax": scale}
        )
        error = np.sqrt(np.mean(np.square(image.data[..., 1] - 255 * frames)))
        signal = take_in(settle_image(image)).signal
        if "quantiser" in signal.hints:
            steps.append(signal.hints["quantiser"][0])
            errors.append(error)
        elif shown := diagnose.block_steps(signal):
            ratios.append(error / (shown * signal.units.scale))
    power, logarithm = np.polyfit(np.log(steps), np.log(errors), 1)
    settle(unmended, "CODEC_ERROR", (np.exp(logarithm), power))
    settle(unmended, "BLOCK_ERROR", np.median(ratios))
