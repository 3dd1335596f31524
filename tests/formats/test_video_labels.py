"""What tells a player how to show a clip's codes: the pixels' shape, the chroma's place, the matrix."""

import io
import re
import struct
import zlib
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

import pellucid
from pellucid.formats.video import ebml
from pellucid.formats.video.siting import chroma_siting
from tests.formats.files import encoded, read
from tests.formats.test_video import FRAMES, clip, seen


def made(container, codec, layout, matrix=2, **options):
    file = io.BytesIO()
    with av.open(file, "w", container) as output:
        stream = output.add_stream(codec, 25, options, width=48, height=32, pix_fmt=layout)
        stream.codec_context.colorspace = matrix
        for samples in FRAMES:
            frame = av.VideoFrame.from_ndarray(samples, "rgb24")
            output.mux(stream.encode(frame.reformat(format=layout, dst_colorspace=1 if matrix == 1 else 5)))
        output.mux(stream.encode())
    return file.getvalue()


def shown(data):
    """A transport stream of a few packets is too short for FFmpeg to tell its format."""
    with av.open(io.BytesIO(data), format="mpegts" if data[0] == 0x47 else None) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)], float)


@pytest.mark.parametrize("aspect", [Fraction(1), Fraction(4, 3), Fraction(10, 11)])
@pytest.mark.parametrize("format", ["mkv", "webm", "avi", "y4m", "mp4", "mov"])
def test_the_pixels_shape_is_kept_though_the_codec_cannot_state_it(format, aspect):
    image = read(clip("matroska", "ffv1", sound="flac"))
    own = replace(image.metadata["video"], aspect=aspect, stream_tags={"title": "A_"})
    data = encoded(replace(image, metadata={**image.metadata, "video": own}), format=format)[0]
    with av.open(io.BytesIO(data)) as container:
        stream = container.streams.video[0]
        # WebM gives the size to show in whole pixels.
        assert stream.sample_aspect_ratio == (
            Fraction(round(48 * aspect), 48) if format == "webm" else aspect
        )
        assert format not in ("mkv", "webm") or stream.metadata["title"] == "A_"
    assert len(shown(data)) == len(FRAMES)
    if format == "mkv":
        tracks = ebml.read_tracks(io.BytesIO(data))[1]
        assert tracks[:6] == b"\xbf\x84" + struct.pack("<I", zlib.crc32(tracks[6:]))


@pytest.mark.parametrize("siting", ["left", "center", "topleft"])
@pytest.mark.parametrize("kind", [("mp4", "libx264"), ("matroska", "ffv1"), ("yuv4mpegpipe", "rawvideo")])
def test_the_chromas_place_is_kept(kind, siting):
    image = read(made(*kind, "yuv420p", chroma_sample_location=siting))
    data = encoded(image)[0]
    with av.open(io.BytesIO(data)) as container:
        assert chroma_siting(container.streams.video[0]) == image.metadata["video"].siting == siting


@pytest.mark.parametrize(
    "layout", ["yuyv422", "uyvy422", "nv12", "yuv410p", "yuv420p9le", "yuv444p14le", "yuv422p16le"]
)
def test_packed_and_deep_codes_come_back_exactly(layout, tmp_path):
    kind = ("matroska", "ffv1", layout, 1) if layout.endswith("le") else ("avi", "rawvideo", layout)
    (given := tmp_path / f"given.{kind[0].replace('matroska', 'mkv')}").write_bytes(made(*kind))
    pellucid.enhance_file(given, result := given.with_stem("result"), "steerable", sigma=0)
    np.testing.assert_array_equal(shown(result.read_bytes()), shown(given.read_bytes()))


@pytest.mark.parametrize("layout", ["yuv444p", "yuv440p", "yuv444p16le"])
@pytest.mark.parametrize("format", ["y4m", "avi", "mp4", "mov", "wmv"])
def test_colours_stay_where_the_matrix_cannot_be_stated(format, layout, tmp_path):
    (given := tmp_path / "given.mkv").write_bytes(made("matroska", "ffv1", layout, 1))
    pellucid.enhance_file(given, result := tmp_path / f"result.{format}", "steerable", sigma=0, quality=100)
    before, after = (pellucid.read(path) for path in (given, result))
    levels = [
        255 * each.data.astype(float) / (each.value_range or (0, np.iinfo(each.data.dtype).max))[1]
        for each in (before, after)
    ]
    assert np.abs(levels[0] - levels[1]).mean() < 1.5


def test_an_avi_keeps_the_gaps_of_dropped_frames():
    given = clip("avi", "mjpeg", "yuvj420p", "pcm_s16le", [0, 40, 160, 200, 280])
    data, warnings = encoded(read(given))
    assert (seen(data), warnings) == (seen(given), "")


def test_a_codecs_letters_are_kept():
    data = encoded(read(clip("avi", "mpeg4", sound=None).replace(b"FMP4", b"XVID")))[0]
    assert re.findall(rb"FMP4|XVID", data) == [b"XVID"] * 2
