"""What a file holds beside its samples is kept or named, and a lossy file is no larger than it must be."""

import io
import struct
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from skimage import data as samples

import pellucid
from pellucid import errors
from pellucid.formats.bitstreams.boxes import box
from pellucid.formats.failures import plain_words
from pellucid.formats.video.sample_entry import add_to_entry, read_entry
from tests.formats.files import (
    by_hand_png,
    by_pillow,
    by_tifffile,
    distance,
    encoded,
    noisy,
    opened,
    png_chunk,
    ramp,
    read,
    rewritten,
    scattered,
)

FRAMES = ramp(6, 64, 64, 3) // 2 + 60
JPEG = by_pillow(ramp(16, 16, 3), "JPEG")
MOTION = (
    b'<x Camera:MotionPhoto="1"><Container:Directory><rdf:li>MotionPhoto</rdf:li></Container:Directory></x>'
)


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (by_hand_png(1, 1, 8, 0, [b"\0"], png_chunk(b"neWT", b"1")), "'neWT'"),
        (JPEG[:2] + b"\xff\xe9\0\x07Maker" + JPEG[2:], "APP9 'Maker'"),
        (JPEG + b"a trailer", "after the picture"),
        (by_tifffile(ramp(8, 8), extratags=[(290, "H", 1, 3)]), "GrayResponseUnit"),
        (by_pillow(ramp(8, 8), "GIF")[:-1] + b"!\xff\x0bXMP DataXMP\0;", "XMP Data"),
        (by_pillow(ramp(8, 8), "JPEG2000") + box(b"newt"), "'newt'"),
        (encoded(ramp(16, 16), format="avif")[0] + box(b"newt"), "'newt'"),
    ],
    ids=range(7),
)
@pytest.mark.parametrize("format", [None, "png"])
def test_what_no_reader_knows_is_still_named(data, named, format):
    assert named in encoded(read(data), format=format)[1]
    assert named not in encoded(read(data), format=format, strip_metadata=True)[1]


def test_a_writer_that_forgets_something_is_found_out(monkeypatch):
    image = read(by_pillow(ramp(8, 8), "JPEG", comment="kept"))
    assert encoded(image, format="gif")[1] == ""
    monkeypatch.setattr("pellucid.formats.pictures.jpeg.with_metadata", lambda coded, *_: [coded])
    assert "the comment" in encoded(image)[1]


def test_a_message_holds_no_path_or_traceback():
    error = ValueError(
        "No /srv/app/x.py or '/srv/y z' in <_io.File 3>: 4/5\nTraceback (most recent call last):\n x"
    )
    assert plain_words(error) == "No or in : 4/5"


def clip(
    container, codec, layout, options=None, prepare=lambda output, video: None, edit=bytes, frames=FRAMES
):
    with av.open(
        file := io.BytesIO(), "w", container, {"movflags": "use_metadata_tags"} if container == "mov" else {}
    ) as output:
        video = output.add_stream(
            codec, 25, options, width=frames.shape[2], height=frames.shape[1], pix_fmt=layout
        )
        later = prepare(output, video) or list
        made = (
            av.VideoFrame.from_ndarray(frame, "rgba" if frame.shape[-1] == 4 else "rgb24") for frame in frames
        )
        for packet in [packet for frame in (*made, None) for packet in video.encode(frame)]:
            own = av.Packet(edit(packet))
            for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
                setattr(own, name, getattr(packet, name))
            output.mux(packet if edit is bytes else own)
        output.mux(later())
    return file.getvalue()


def side_data(data, kind):
    with av.open(io.BytesIO(data)) as container:
        return [bytes(frame.side_data.get(kind) or b"") for frame in container.decode(video=0)]


@pytest.mark.parametrize(
    ("container", "codec", "head"), [("mp4", "libx264", b"\x06"), ("mpegts", "libx265", b"\x4e\x01")]
)
def test_each_frame_keeps_its_captions(container, codec, head):
    def captioned(packet):
        message = b"\xb5\0\x31GA94\x03\x41\xff\xfc" + bytes([65 + packet.pts, 65, 255])
        start = bytes(packet).rindex(b"\0\0\x01")
        return (
            bytes(packet)[:start]
            + b"\0\0\x01"
            + head
            + bytes([4, len(message)])
            + message
            + b"\x80"
            + bytes(packet)[start:]
        )

    data = clip(
        container,
        codec,
        "yuv420p",
        {"threads": "1"} | ({"x265-params": "log-level=none"} if codec == "libx265" else {}),
        edit=captioned,
    )
    written, warnings = encoded(read(data))
    assert side_data(written, "A53_CC") == [bytes([0xFC, 65 + time, 65]) for time in range(6)]
    assert (warnings, "captions" in encoded(read(data), format="webm")[1]) == ("", True)


def test_hdr_and_the_tag_that_apple_needs_are_kept():
    def tagged(output, video):
        video.codec_context.codec_tag = "hvc1"
        output.metadata["com.apple.quicktime.model"] = "Phone"

    light = "log-level=none:max-cll=1000,400:master-display=G(1,2)B(3,4)R(5,6)WP(7,8)L(10000000,9)"
    dolby = (b"dvvC", b"\x01\0\x10\x15\x40" + bytes(19))
    file = io.BytesIO(clip("mov", "libx265", "yuv420p10le", {"x265-params": light}, tagged))
    add_to_entry(file, b"hvc1", [dolby], has_dolby_vision=True)
    written, warnings = encoded(read(file.getvalue()))
    assert (read_entry(io.BytesIO(written)), warnings) == ((b"hvc1", [dolby]), "")
    for kind in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"):
        assert side_data(written, kind)[0] == side_data(file.getvalue(), kind)[0] != b""
    assert read(written).metadata["text"]["com.apple.quicktime.model"] == "Phone"


@pytest.mark.parametrize("format", ["mkv", "mp4"])
def test_chapters_and_titles_are_kept(format):
    def described(output, video):
        output.set_chapters(
            [{"id": 1, "start": 0, "end": 200, "time_base": Fraction(1, 1000), "metadata": {"title": "One"}}]
        )
        sound = output.add_stream("aac", 48000, layout="mono")
        sound.metadata["title"] = "Commentary"
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 9600), "f4"), "fltp", "mono")
        silence.sample_rate, silence.pts = 48000, 0
        return lambda: [*sound.encode(silence), *sound.encode()]

    written, warnings = encoded(
        read(clip("matroska", "libx264", "yuv420p", prepare=described)), format=format
    )
    with av.open(io.BytesIO(written)) as container:
        assert (container.chapters()[0]["metadata"], warnings) == ({"title": "One"}, "")
        assert "Commentary" in container.streams.audio[0].metadata.values()


@pytest.mark.parametrize(
    ("container", "codec", "layout"),
    [("webm", "libvpx-vp9", "yuva420p"), ("mov", "prores_ks", "yuva444p10le")],
)
def test_alpha_is_kept(container, codec, layout):
    frames = np.concatenate([FRAMES, ramp(6, 64, 64, 1)], -1)
    output = read(rewritten(clip(container, codec, layout, frames=frames)))
    assert distance(output.data[..., 3] / (output.value_range or [0, 255])[1], frames[..., 3] / 255) < 0.05


@pytest.mark.parametrize(
    ("container", "codec", "layout", "options"),
    [
        ("mp4", "libx264rgb", "rgb24", {"qp": "0"}),
        ("matroska", "libx265", "gbrp", {"x265-params": "log-level=none:lossless=1:ctu=32"}),
        ("webm", "libvpx-vp9", "gbrp", {"lossless": "1"}),
    ],
)
def test_a_lossless_clip_stays_so(container, codec, layout, options):
    assert np.array_equal(
        read(rewritten(clip(container, codec, layout, options, frames=noisy(FRAMES)))).data, noisy(FRAMES)
    )


def test_full_range_stays_so():
    data = clip("mp4", "libx265", "gray10le", {"x265-params": "log-level=none:range=full"})
    with av.open(io.BytesIO(rewritten(data))) as container:
        assert next(container.decode(video=0)).color_range == 2
    assert distance(read(rewritten(data)).data, read(data).data) < 1000


def test_a_palette_clip_is_written_in_true_colour():
    palette = np.c_[np.full(256, 255), scattered(256, 3)].astype("u1")
    with av.open(file := io.BytesIO(), "w", "avi") as output:
        video = output.add_stream("png", 25, width=64, height=64, pix_fmt="pal8")
        for indices in FRAMES[..., 0]:
            output.mux(video.encode(av.VideoFrame.from_ndarray((indices.copy(), palette), "pal8")))
    image = read(file.getvalue())
    for codec in ("png", "rawvideo"):
        image.metadata["video"] = replace(image.metadata["video"], codec=codec)
        assert np.array_equal(read(encoded(image)[0]).data, palette[FRAMES[..., 0], 1:])


def test_a_live_recording_that_is_cut_is_told_so():
    data = clip("webm", "libvpx", "yuv420p", frames=noisy(FRAMES))
    start = data.index(b"\x18\x53\x80\x67") + 4
    live = data[:start] + b"\x01" + b"\xff" * 7 + data[start + 8 :]
    assert len(read(live).data) == 6
    with pytest.raises(errors.TruncatedFileError):
        pellucid.read(live[: len(live) * 3 // 4])


@pytest.mark.parametrize("format", ["jpeg", "heic"])
def test_a_motion_photo_keeps_its_clip_or_stops_announcing_it(format):
    movie = clip("mp4", "libx264", "yuv420p")
    still = by_pillow(FRAMES[0], "JPEG", xmp=MOTION) + movie
    if format == "heic":
        still = encoded(pellucid.Image(FRAMES[0]), format="heic")[0] + box(b"mpvd", movie)
    image = read(still)
    image.metadata["xmp"] = MOTION
    written, warnings = encoded(image)
    assert (written.endswith(movie), MOTION in written, warnings) == (True, True, "")
    converted, warnings = encoded(image, format="png")
    assert (b"MotionPhoto" in converted, "clip" in warnings) == (False, True)
    assert movie not in encoded(image, strip_metadata=True)[0]


def test_a_webp_whose_canvas_is_not_its_picture_is_refused_unfilled():
    data = encoded(ramp(16, 16, 3), format="webp")[0]
    with pytest.raises(errors.DamagedFileError, match="not of the size"):
        pellucid.read(data[:24] + struct.pack("<HxHx", 9999, 9999) + data[30:])


def decibels(values, truth):
    return -10 * np.log10(np.mean(np.square(values - truth.astype(float))))


@pytest.fixture(scope="module")
def restored():
    truth = samples.chelsea()[:256, :320]
    return truth, pellucid.enhance(pellucid.Image(noisy(truth, 30), metadata={"lossy": True}), "steerable")


@pytest.mark.parametrize("format", ["jpeg", "webp", "avif", "heic", "jxl", "mp4"])
def test_the_default_quality_keeps_the_gain_in_a_smaller_file(restored, format):
    truth, result = restored
    chosen, finest, coarse = (
        encoded(result, format=format, quality=quality)[0] for quality in (None, 100, 20)
    )
    assert decibels(result.image, truth) - decibels(read(chosen).data, truth) < 0.2
    assert len(coarse) < len(chosen) <= len(finest) / (1 if format == "heic" else 1.3)


def test_a_jpeg_that_is_left_as_it_was_keeps_its_size_and_its_sampling():
    data = by_pillow(samples.chelsea(), "JPEG", quality=85)
    written = encoded(pellucid.enhance(read(data), "steerable", strength=0))[0]
    assert (len(written) < 1.02 * len(data), opened(written).layer[0]) == (True, opened(data).layer[0])


@pytest.mark.parametrize("quality", [0, 101, 50.5, "90", True])
def test_a_quality_that_cannot_be_is_refused(quality, tmp_path):
    with pytest.raises(pellucid.InvalidParameterError, match="1 to 100"):
        pellucid.write(ramp(8, 8), tmp_path / "a.jpg", quality=quality)


def test_an_interlaced_clip_with_an_odd_number_of_block_rows_is_read(tmp_path):
    with av.open(str(tmp_path / "a.mp4"), "w") as output:
        stream = output.add_stream("libx264", 25, {"x264-params": "interlaced=1", "qp": "30"})
        context = stream.codec_context
        context.width, context.height = 64, 48
        for level in (60, 120):
            output.mux(stream.encode(av.VideoFrame.from_ndarray(np.full((48, 64, 3), level, np.uint8))))
        output.mux(stream.encode())
    np.testing.assert_allclose(pellucid.read(tmp_path / "a.mp4").data.mean(axis=(1, 2, 3)), [60, 120], atol=3)
