"""Any clip goes into any container, with its colours and its sound."""

import io
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from pellucid.formats.video.muxing import in_order
from tests.formats.files import encoded, read
from tests.formats.test_video import FRAMES
from tests.formats.test_video_labels import made, shown

TARGETS = ["mp4", "mov", "mkv", "webm", "avi", "mpegts", "mpeg", "mxf", "wmv", "flv"]


def with_sound(container, codec, rate):
    file = io.BytesIO()
    with av.open(file, "w", container) as output:
        video = output.add_stream("mjpeg", 25, width=48, height=32, pix_fmt="yuvj420p")
        audio = output.add_stream(codec, rate, layout="mono")
        for samples in FRAMES:
            output.mux(video.encode(av.VideoFrame.from_ndarray(samples, "rgb24")))
        tone = av.AudioFrame.from_ndarray(
            np.sin(np.arange(rate // 5, dtype="f4") / 9)[None] / 2, "fltp", "mono"
        )
        tone.sample_rate, tone.pts = rate, 0
        output.mux([*video.encode(), *audio.encode(tone), *audio.encode()])
    return file.getvalue()


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    "sound",
    [
        *(("matroska", codec) for codec in ("flac", "aac", "pcm_u8", "pcm_s24le", "pcm_s16be")),
        ("mov", "pcm_mulaw"),
        ("avi", "adpcm_ms"),
    ],
    ids=" ".join,
)
def test_sound_is_copied_or_recoded(sound, target):
    data = encoded(read(with_sound(*sound, 44100)), format=target)[0]
    with av.open(io.BytesIO(data)) as container:
        seconds = sum(frame.samples / frame.sample_rate for frame in container.decode(audio=0))
    assert 0.15 < seconds < 0.3


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    "kind",
    [
        *(("avi", "rawvideo", layout) for layout in ("gray", "yuyv422")),
        ("mov", "qtrle", "rgb24"),
        ("mov", "png", "rgba"),
        ("matroska", "ffv1", "bgra"),
        ("matroska", "libvpx-vp9", "yuv420p"),
        ("matroska", "mpeg4", "yuv420p"),
    ],
    ids=" ".join,
)
def test_pictures_look_the_same(kind, target):
    given = made(*kind)
    assert np.abs(shown(encoded(read(given), format=target)[0]) - shown(given)).mean() < 3


@pytest.mark.parametrize("target", ["mov", "avi", "mkv"])
@pytest.mark.parametrize(("layout", "tag"), [("rgb24", "raw "), ("uyvy422", "2vuy")])
def test_quicktimes_raw_frames_stay_exact(layout, tag, target):
    given = made("mov", "rawvideo", layout).replace(
        {"rgb24": b"RGB\x18", "uyvy422": b"UYVY"}[layout], tag.encode()
    )
    data = encoded(read(given), format=target)[0]
    assert np.abs(read(data).data.astype(int) - read(given).data).max() <= (layout != "rgb24")


@pytest.mark.parametrize(("target", "expected"), [("mp4", [0, 5, 6, 7, 9]), ("mkv", [0, 5, 5, 5, 9])])
def test_sound_never_goes_back_in_time(target, expected):
    stream = SimpleNamespace(type="audio", index=1, time_base=Fraction(1, 100))
    packets = (
        SimpleNamespace(stream=stream, dts=dts, pts=dts, duration=1, time_base=stream.time_base)
        for dts in (0, 5, 5, 2, 9)
    )
    assert [packet.dts for packet in in_order(packets, target)] == expected


@pytest.mark.parametrize("layout", ["rgb24", "yuv422p10le"])
def test_an_archives_mxf_stays_lossless_jpeg_2000(layout):
    image = read(made("mxf", "jpeg2000", layout, format="j2k", pred="dwt53"))
    image = replace(image, data=image.data[::-1].copy())
    data, warnings = encoded(image)
    with av.open(io.BytesIO(data)) as container:
        assert (container.streams.video[0].codec_context.name, warnings) == ("jpeg2000", "")
    np.testing.assert_array_equal(read(data).data, image.data)
