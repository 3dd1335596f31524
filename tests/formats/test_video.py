import io
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pellucid import formats
from pellucid.formats.video.pixels import Pixels
from tests.formats.files import (
    WRITTEN,
    distance,
    encoded,
    ramp,
    read,
    rewritten,
    scattered,
)

FRAMES = ramp(5, 32, 48, 3) // 2 + 60


def clip(
    container="mp4", codec="libx264", layout="yuv420p", sound="aac", times=range(0, 200, 40), rotation=0
):
    file = io.BytesIO()
    with av.open(file, "w", container) as output:
        output.metadata["title"] = "Somewhere"
        video = output.add_stream(codec, 25, width=48, height=32, pix_fmt=layout)
        video.codec_context.time_base = Fraction(1, 25 if container == "avi" else 1000)
        if rotation:
            video.set_display_rotation(rotation)
        audio = sound and output.add_stream(sound, 48000, layout="mono")
        for time, samples in zip(times, FRAMES, strict=True):
            frame = av.VideoFrame.from_ndarray(samples, "rgb24")
            frame.pts, frame.time_base = time, Fraction(1, 1000)
            output.mux(video.encode(frame))
        output.mux(video.encode())
        if audio:
            tone = av.AudioFrame.from_ndarray(
                np.sin(np.arange(9600, dtype="f4") / 9)[None] / 2, "fltp", "mono"
            )
            tone.sample_rate, tone.pts = 48000, 0
            output.mux([*audio.encode(tone), *audio.encode()])
    return file.getvalue()


def seen(data):
    """The codec, the pixel format, each frame's time and the sound, as FFmpeg finds them."""
    with av.open(io.BytesIO(data)) as container:
        context = container.streams.video[0].codec_context
        frames = [frame for packet in container.demux() for frame in packet.decode()]
        times = [frame.time for frame in frames if isinstance(frame, av.VideoFrame)]
        sound = [frame.to_ndarray().ravel() for frame in frames if isinstance(frame, av.AudioFrame)]
        return (
            context.name,
            context.pix_fmt,
            np.round(np.array(times) - times[0], 3).tolist(),
            np.concatenate([[], *sound]).tolist(),
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"times": [0, 40, 100, 120, 300]},
        {"container": "mov", "layout": "yuv422p10le", "sound": "pcm_s16le"},
        {"container": "matroska", "codec": "ffv1", "layout": "bgr0", "sound": "flac"},
        {"container": "matroska", "codec": "ffv1", "layout": "gray16le", "sound": None},
        {"container": "webm", "codec": "libvpx-vp9", "sound": "libopus"},
        {"container": "avi", "codec": "mjpeg", "layout": "yuvj420p", "sound": "pcm_s16le"},
        {"container": "mpegts"},
    ],
    ids=str,
)
def test_codec_timing_and_sound_come_back(options):
    data = clip(**options)
    image = read(data)
    output, warnings = encoded(image)
    assert (seen(output), warnings) == (seen(data), "")
    white = (image.value_range or (0, np.iinfo(image.data.dtype).max))[1]
    assert distance(read(output).data, image.data) <= (0 if options.get("codec") == "ffv1" else 0.04 * white)
    expected = FRAMES @ [0.299, 0.587, 0.114] if image.axes == "TYX" else FRAMES
    assert np.abs(image.data / white * 255 - expected).mean() < 4


@pytest.mark.parametrize("degrees", [90, 180, -90])
def test_a_turned_clip_is_read_as_displayed(degrees):
    # The frames come from the same file, since two runs of x264 need not give the same ones.
    turned = clip(rotation=degrees)
    with av.open(io.BytesIO(turned)) as container:
        stored = [Pixels("yuv420p", 2, False).samples(frame) for frame in container.decode(video=0)]
    upright = np.rot90(stored, degrees // 90, (1, 2))
    assert np.array_equal(read(turned).data, upright)
    assert distance(read(rewritten(turned)).data, upright) < 10


def test_sound_is_recoded_or_its_loss_is_told():
    image = read(clip())
    output, warnings = encoded(image, format="webm")
    assert "opus" in warnings
    assert np.std(seen(output)[3]) > 0.2
    assert "the sound" in encoded(image, format="gif")[1]
    assert b"Somewhere" in encoded(image)[0]
    assert b"Somewhere" not in encoded(image, strip_metadata=True)[0]


@pytest.mark.parametrize("format", [name for name in WRITTEN if formats.FORMATS[name].is_clip])
def test_an_odd_sized_stack_becomes_any_clip(format):
    samples = FRAMES[:, :31, :45]
    output = read(encoded(samples, format=format)[0])
    assert (output.metadata["format"], output.data.shape) == (format, samples.shape)
    assert np.abs(output.data - samples.astype(float)).mean() < 2


@given(
    name=st.sampled_from(["yuv420p", "yuv422p", "yuv444p", "yuv411p", "yuv420p10le"]),
    matrix=st.sampled_from([1, 6, 9]),
    is_interlaced=st.booleans(),
    height=st.integers(1, 12),
    width=st.integers(1, 12),
)
def test_unchanged_pixels_keep_their_codes(name, matrix, is_interlaced, height, width):
    pixels = Pixels(name, matrix, False, is_interlaced)
    colours = (scattered(height, width, 3) // 4 + 96).astype(
        "u1" if pixels.bits == 8 else "u2"
    ) << pixels.bits - 8
    shown = pixels.samples(pixels.frame(colours))
    assert np.array_equal(pixels.samples(pixels.frame(shown)), shown)


def test_colour_bars_have_their_published_codes():
    frame = Pixels("yuv444p", 1, False).frame(np.array([[[255, 0, 0]]], np.uint8))
    assert frame.to_ndarray().ravel().tolist() == [63, 102, 240]
