"""What every picture format must do."""

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps, ImageSequence

import pellucid
from pellucid import formats
from scenes.measures import psnr
from scenes.pictures import astronaut
from tests.formats.files import (
    SRGB,
    animation,
    by_pillow,
    by_tifffile,
    distance,
    encoded,
    enhanced,
    exif_with,
    noisy,
    opened,
    ramp,
    read,
    rewritten,
    scattered,
    tiff_of,
)

PRIMARIES = (0.7, 0.3, 1, 0.2, 0.8, 1, 0.1, 0.05, 1)


@pytest.fixture(autouse=True, scope="module")
def _pillow_reads_heic():
    pillow_heif.register_heif_opener()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF"])
def test_the_result_displays_as_the_input_did(format, orientation):
    data = by_pillow(ramp(16, 24, 3), format, exif=exif_with(orientation=orientation, artist="Someone"))
    shown = np.asarray(ImageOps.exif_transpose(opened(data)))
    assert distance(read(data).data, shown) <= 1
    output = opened(rewritten(data))
    assert output.getexif()[315] == "Someone"
    assert distance(ImageOps.exif_transpose(output), shown) <= 6


def test_a_turned_heic_is_turned_once():
    data = by_pillow(ramp(16, 24, 3), "HEIF", exif=exif_with(orientation=6).tobytes())
    assert read(data).data.shape == (24, 16, 3)
    assert distance(opened(rewritten(data)), opened(data)) <= 6
    assert distance(ImageOps.exif_transpose(opened(rewritten(data, format="png"))), opened(data)) == 0


def test_masks_and_maps_are_in_displayed_orientation():
    image = read(by_pillow(noisy(ramp(24, 40)), "JPEG", exif=exif_with(orientation=6)))
    mask = np.zeros((40, 24), np.uint8)
    mask[:9, :5] = 255
    result = pellucid.enhance(image, mask=formats.read_mask(by_pillow(mask, "PNG")), fill_missing=False)
    assert np.array_equal(np.asarray(opened(encoded(result, "certainty")[0])) == 0, mask > 0)


@pytest.mark.parametrize("target", ["jpeg", "png", "webp", "tiff", "avif", "heic"])
def test_profile_exif_and_xmp_are_carried_or_stripped(target):
    exif = exif_with(artist="Someone")
    exif[0x8825] = {1: "N", 2: (51.0, 30.0, 0.0)}
    exif[0x8769] = {0x9003: "2020:01:02 03:04:05"}
    image = read(by_pillow(ramp(16, 16, 3), "JPEG", exif=exif, icc_profile=SRGB, xmp=b"<x>Somewhere</x>"))
    data, warnings = encoded(image, format=target)
    for output in (opened(data), opened(rewritten(data, format="jpeg"))):
        assert (output.info["icc_profile"], output.info["xmp"], warnings) == (SRGB, b"<x>Somewhere</x>", "")
        assert output.getexif().get_ifd(0x8825)[2] == (51, 30, 0)
        assert output.getexif().get_ifd(0x8769)[0x9003] == "2020:01:02 03:04:05"
    bare = encoded(image, format=target, strip_metadata=True)[0]
    assert opened(bare).info["icc_profile"] == SRGB
    assert not any(secret in bare for secret in (b"Someone", b"Somewhere", b"2020:01"))


@pytest.mark.parametrize("format", ["PNG", "GIF", "WEBP", "AVIF"])
def test_animations_keep_every_frame_and_its_timing(format):
    frames = np.stack([ramp(16, 16, 3, top=top) for top in (80, 160, 240)])
    image = read(animation(frames, format, duration=[30, 120, 70], loop=3))
    assert image.axes == "TYXC"
    image.data[1] = image.data[0]  # Encoders like to merge equal frames.
    output = opened(encoded(image)[0])
    durations = [(frame.load(), frame.info["duration"])[1] for frame in ImageSequence.Iterator(output)]
    assert durations == [30, 120, 70]
    assert format == "AVIF" or output.info["loop"] == 3


def test_a_gif_uncovers_what_became_transparent():
    frames = np.zeros((3, 8, 8, 4), np.uint8)
    for index in range(3):
        frames[index, 2 * index : 2 * index + 3] = (200, 40 * index, 9, 255)
    data = encoded(pellucid.Image(frames, "TYXC"), format="gif")[0]
    assert np.array_equal(read(data).data, frames)


@pytest.mark.parametrize("format", ["jpeg", "webp", "avif", "heic", "mp4", "webm"])
def test_lossy_formats_do_not_undo_the_work(format):
    clean = astronaut(96)
    source = read(by_pillow(noisy(clean.astype(np.uint8), 15), "JPEG", quality=100, subsampling=0))
    result = pellucid.enhance(source, "steerable")
    gain = psnr(result.image, clean) - psnr(source.data, clean)
    loss = psnr(result.image, clean) - psnr(read(encoded(result, format=format)[0]).data, clean)
    assert gain > 4
    assert loss < 0.1 * gain


LOSSLESS = {
    "png": (["?", "u1", "u2"], [1, 2, 3, 4]),
    "pnm": (["?", "u1", "u2"], [1, 3]),
    "bmp": (["?", "u1"], [1, 3, 4]),
    "webp": (["u1"], [3, 4]),
    "jpeg2000": (["u1", "u2", "i2"], [1, 2, 3, 4]),
    "pfm": (["f4"], [1, 3]),
    "gif": (["u1"], [1]),
    "dicom": (["u1", "u2", "i2"], [1, 3]),
}


@pytest.mark.parametrize("format", LOSSLESS)
@given(data=st.data(), height=st.integers(1, 20), width=st.integers(1, 20))
def test_lossless_formats_round_trip(format, data, height, width):
    dtype, channels = (data.draw(st.sampled_from(choices)) for choices in LOSSLESS[format])
    samples = scattered(height, width, *[channels] * (channels > 1 and dtype != "?"), dtype=dtype)
    output, warnings = encoded(samples, format=format)
    for again in (read(output).data, read(rewritten(output)).data):
        assert (again.dtype, again.tolist(), warnings) == (samples.dtype, samples.tolist(), "")


@pytest.mark.parametrize("shape", [(1, 1), (1, 9, 3), (9, 1, 4), (3, 5, 2)])
@pytest.mark.parametrize("format", ["jpeg", "avif", "heic", "webp", "gif"])
def test_tiny_pictures_can_be_written(format, shape):
    assert read(encoded(np.full(shape, 255, np.uint8), format=format)[0]).data.shape[:2] == shape[:2]


def test_a_gif_without_its_last_byte_is_read_with_a_warning():
    assert "no end mark" in read(by_pillow(ramp(8, 8), "GIF")[:-1]).metadata["warnings"][0]


def test_16_bit_ppm_keeps_its_low_bytes_and_other_maxima_are_kept():
    samples = scattered(3, 4, 3, dtype=np.uint16)
    data = b"P6\n# note\n4 3\n65535\n" + samples.astype(">u2").tobytes()
    assert np.array_equal(read(data).data, samples)
    assert rewritten(data) == b"P6\n# note\n4 3\n65535\n" + samples.astype(">u2").tobytes()
    plain = b"P2 3 1 # size\n1000\n0 500\n1000\n"
    assert (read(plain).data.tolist(), read(plain).value_range) == ([[0, 500, 1000]], (0, 1000))
    assert rewritten(plain).split()[-4:] == [b"1000", b"0", b"500", b"1000"]
    assert read(b"P1 3 1 101").data.tolist() == [[False, True, False]]


def test_pfm_is_bottom_up_in_either_byte_order():
    assert read(b"Pf\n1 2\n1.0\n" + np.array([1, 2], ">f4").tobytes()).data.tolist() == [[2], [1]]


@pytest.mark.parametrize("format", ["avif", "heic"])
def test_deep_samples_keep_their_depth_and_colour_space(format):
    samples = ramp(32, 32, 3, dtype=np.uint16, top=1023)
    metadata = {"cicp": (9, 16), "icc": SRGB if format == "avif" else None, "xmp": b"<x/>"}
    metadata = {key: value for key, value in metadata.items() if value}
    data = encoded(pellucid.Image(samples, value_range=(0, 1023), metadata=metadata), format=format)[0]
    image = read(rewritten(data))
    assert image.value_range == (0, 1023)
    assert distance(image.data, samples) < 16
    assert metadata.items() <= image.metadata.items()


def test_deep_avif_is_not_narrowed():
    samples = scattered(16, 16, 3, dtype=np.uint16) >> 4
    data = imagecodecs.avif_encode(samples, 100, bitspersample=12)
    assert np.array_equal(read(rewritten(data)).data, samples)


@pytest.mark.parametrize("format", ["png", "tiff", "webp", "bmp", "avif", "heic", "jpeg2000"])
def test_alpha_is_kept_and_hidden_colour_does_not_bleed(format):
    alpha = ramp(32, 32) // 2 + 100
    alpha[:, :13] = 0
    outputs = []
    for hidden in ((255, 0, 255), (0, 255, 0)):
        samples = np.dstack([noisy(np.full((32, 32, 3), 120, np.uint8)), alpha])
        samples[:, :13, :3] = hidden
        source = pellucid.Image(samples, "YXC", alpha="straight", metadata={"format": format, "lossy": True})
        outputs.append(np.asarray(opened(encoded(pellucid.enhance(source))[0]).convert("RGBA")))
        assert np.array_equal(outputs[-1][..., 3], alpha)
    assert distance(outputs[0][:, 13:], outputs[1][:, 13:]) <= (6 if format == "webp" else 0)


def test_premultiplied_alpha_is_restored_as_straight_colour():
    alpha = np.tile(np.repeat(np.array([16384, 65535], np.uint16), 4), (32, 4))
    colour = noisy(np.full((32, 32, 3), 40000.0), 500) * alpha[..., None] / 65535
    data = by_tifffile(np.dstack([colour.astype(np.uint16), alpha]), photometric="rgb", extrasamples=[1])
    result = pellucid.enhance(read(data))
    page = tiff_of(encoded(result)[0]).pages[0]
    assert (page.extrasamples, page.asarray()[..., 3].tolist()) == ((1,), alpha.tolist())
    assert distance(imagecodecs.png_decode(encoded(result, format="png")[0])[..., :3], 40000) < 600


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF", "WEBP", "BMP"])
def test_grey_stored_as_rgb_stays_grey(format):
    picture = Image.fromarray(noisy(ramp(48, 48), 15)).convert("RGB")
    output = np.asarray(
        opened(enhanced(by_pillow(picture, format, **{"lossless": True} if format == "WEBP" else {})))
    )
    assert output.shape == (48, 48, 3)
    assert np.ptp(output, axis=-1).max() == 0


@pytest.mark.parametrize("channels", [3, 4], ids=["profile", "cmyk"])
def test_jpeg_2000_is_read_in_its_own_colour_space(channels):
    linear = imagecodecs.cms_profile("rgb", whitepoint=(0.31, 0.33, 1), primaries=PRIMARIES, gamma=1.0)
    metadata = {"colour": "cmyk"} if channels == 4 else {"icc": linear}
    source = pellucid.Image(scattered(8, 8, channels), metadata=metadata)
    image = read(encoded(source, format="jpeg2000")[0])
    assert (image.data.tolist(), image.alpha) == (source.data.tolist(), None)
    assert metadata.items() <= image.metadata.items()
