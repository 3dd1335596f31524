"""What came without loss is written without, and what came with it does not grow for nothing."""

import io
from concurrent.futures import ThreadPoolExecutor

import av
import imagecodecs
import numpy as np
import pillow_heif
import pytest

import pellucid
from tests.formats.files import (
    SRGB,
    animation,
    by_pillow,
    by_tifffile,
    encoded,
    exif_with,
    noisy,
    ramp,
    read,
    scattered,
)

COLOUR, GREY = noisy(ramp(40, 56, 3), 12), noisy(ramp(40, 56), 12)
FRAMES = noisy(ramp(3, 48, 64, 3), 12)


def heic(samples, quality=-1, **options):
    file, is_deep = io.BytesIO(), samples.itemsize > 1
    mode = ("RGB" if samples.ndim == 3 else "L") + ";16" * is_deep
    pillow_heif.from_bytes(mode, samples.shape[1::-1], samples.tobytes()).save(
        file, quality=quality, **options
    )
    return file.getvalue()


def clip(container, codec, layout, **options):
    with av.open(file := io.BytesIO(), "w", container) as output:
        stream = output.add_stream(codec, 25, options)
        context = stream.codec_context
        context.height, context.width, context.pix_fmt = *FRAMES.shape[1:3], layout
        for frame in FRAMES:
            output.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24").reformat(format=layout)))
        output.mux(stream.encode(None))
    return file.getvalue()


def planes(data):
    with av.open(io.BytesIO(data)) as container:
        return np.array([frame.to_ndarray() for frame in container.decode(video=0)])


PICTURES = {
    "heic": lambda: heic(COLOUR, chroma=444, matrix_coefficients=0),
    "heic in YCbCr": lambda: heic(COLOUR),
    "heic in grey": lambda: heic(GREY),
    "heic of 10 bits": lambda: heic(COLOUR.astype("u2") * 257),
    "heic with a thumbnail": lambda: heic(COLOUR, thumbnails=[16]),
    "avif": lambda: imagecodecs.avif_encode(COLOUR, 100),
    "avif in YCbCr": lambda: by_pillow(COLOUR, "AVIF", quality=100, subsampling="4:4:4"),
    "avif in tiles": lambda: by_pillow(
        np.tile(COLOUR, (4, 3, 1)), "AVIF", quality=100, tile_rows=1, tile_cols=1
    ),
    "avif in grey": lambda: imagecodecs.avif_encode(GREY, 100),
    "avif sequence": lambda: animation(FRAMES, "AVIF", quality=100),
    "avif sequence in RGB": lambda: imagecodecs.avif_encode(FRAMES, 100),
    "jxl": lambda: imagecodecs.jpegxl_encode(COLOUR, lossless=True),
    "jpeg": lambda: imagecodecs.jpeg8_encode(GREY, lossless=True),
    "jpeg2000": lambda: by_pillow(COLOUR, "JPEG2000"),
    "webp": lambda: by_pillow(COLOUR, "WEBP", lossless=True),
    "jpeg in tiff": lambda: by_tifffile(GREY, compression="jpeg", compressionargs={"lossless": True}),
    "webp in tiff": lambda: by_tifffile(COLOUR, compression="webp", compressionargs={"lossless": True}),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_lossless_picture_stays_so(name):
    result = pellucid.enhance(read(bytes(PICTURES[name]())), "steerable")
    written = read(encoded(result)[0])
    np.testing.assert_array_equal(written.data, result.image)
    assert not written.metadata.get("lossy")


@pytest.mark.parametrize("format", ["heic", "avif", "jxl", "webp", "jpeg2000", "tiff", "dicom"])
@pytest.mark.parametrize("samples", [scattered(9, 7, 3), scattered(70, 131, 3), FRAMES[0]])
def test_and_in_every_other_format_that_can_be(format, samples):
    data = encoded(read(by_pillow(samples, "PNG")), format=format)[0]
    np.testing.assert_array_equal(read(data).data, samples)


@pytest.mark.parametrize(
    "make",
    [
        lambda: heic(COLOUR, 95),
        lambda: by_pillow(COLOUR, "AVIF", quality=95, exif=exif_with(artist="Someone")),
        lambda: animation(FRAMES, "AVIF", quality=95),
        lambda: imagecodecs.avif_encode(FRAMES, 99),
        lambda: by_tifffile(GREY, compression="jpeg"),
    ],
)
def test_a_lossy_picture_is_not_taken_for_lossless(make):
    assert read(encoded(pellucid.enhance(read(make()), "steerable"))[0]).metadata["lossy"]


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("bits", [8, 10])
def test_an_exact_avif_sequence_keeps_its_timing_and_metadata(channels, bits):
    frames = (scattered(3, 16, 24, channels, dtype="u2") >> 16 - bits).astype("u1" if bits == 8 else "u2")
    metadata = {"durations": [40, 250, 70], "icc": SRGB, "xmp": b"<x/>"}
    metadata["exif"] = exif_with(artist="Someone").tobytes().removeprefix(b"Exif\0\0")
    image = pellucid.Image(frames, "TYXC", metadata=metadata, value_range=(0, 1023) if bits > 8 else None)
    written = read(encoded(image, format="avif")[0])
    np.testing.assert_array_equal(written.data, frames.squeeze())
    assert {key: written.metadata[key] for key in metadata} == metadata


CLIPS = {
    "ffv1": ("matroska", "ffv1", "yuv420p", {}),
    "magicyuv": ("avi", "magicyuv", "yuv420p", {}),
    "h264": ("mp4", "libx264", "yuv420p", {"qp": "0"}),
    "hevc without notes": ("mp4", "libx265", "yuv420p", {"x265-params": "lossless=1:info=0:log-level=none"}),
    "vp9": ("webm", "libvpx-vp9", "yuv420p", {"lossless": "1"}),
    "raw": ("yuv4mpegpipe", "rawvideo", "yuv420p", {}),
}


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "webm", "avi", "mov"])
@pytest.mark.parametrize("name", CLIPS)
def test_a_lossless_clip_stays_so_in_any_container(name, suffix, tmp_path):
    *kind, options = CLIPS[name]
    (given := tmp_path / "given").write_bytes(clip(*kind, **options))
    pellucid.enhance_file(given, result := tmp_path / f"result.{suffix}", "steerable", sigma=0)
    np.testing.assert_array_equal(planes(result.read_bytes()), planes(given.read_bytes()))


@pytest.mark.parametrize("format", ["mkv", "mp4", "webm", "avi", "mov"])
@pytest.mark.parametrize("kind", [("avi", "magicyuv", "gbrp"), ("mov", "png", "rgb24")])
def test_a_lossless_clip_in_rgb_stays_so(kind, format):
    np.testing.assert_array_equal(read(encoded(read(clip(*kind)), format=format)[0]).data, FRAMES)


@pytest.mark.parametrize("codec", ["libx264", "libx265", "libvpx-vp9", "libsvtav1", "mpeg4", "mjpeg"])
def test_a_lossy_clip_is_not_taken_for_lossless(codec):
    # Under root, SVT-AV1 gives the calling thread real-time priority, which later servers would inherit.
    with ThreadPoolExecutor(1) as thread:
        data = thread.submit(clip, "matroska", codec, "yuvj420p" if codec == "mjpeg" else "yuv420p").result()
    assert not read(data).metadata["video"].is_lossless
