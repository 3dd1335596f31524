"""JPEG XL keeps its colours and its speed."""

import io
import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms

import pellucid
from pellucid.formats.pictures.jpegxl import coding, libjxl
from tests.formats.files import (
    SRGB,
    animation,
    by_pillow,
    distance,
    encoded,
    noisy,
    ramp,
    read,
    rewritten,
    scattered,
)

pytestmark = pytest.mark.skipif(not libjxl.library(), reason="imagecodecs does not expose libjxl")

PICTURE = np.dstack([ramp(48, 64), ramp(48, 64)[::-1], ramp(48, 64)[:, ::-1]])
GREY = imagecodecs.cms_profile("gray", whitepoint=(0.3127, 0.329, 1), gamma=1.0)
WIDE = imagecodecs.cms_profile("adobergb")


def with_own_curve(base=WIDE, names=(b"rTRC", b"gTRC", b"bTRC")):
    """No code stands for this profile, so it is stored."""
    curve = np.linspace(0, 1, 64) ** 1.5 * 0.8 + np.linspace(0, 0.2, 64)
    table = b"curv" + struct.pack(">4xI", 64) + (curve * 65535).astype(">u2").tobytes()
    profile = bytearray(base + table)
    for name in names:
        struct.pack_into(">II", profile, profile.index(name) + 4, len(base), len(table))
    return struct.pack(">I", len(profile)) + profile[4:]


def as_shown(image):
    profiles = (
        ImageCms.ImageCmsProfile(io.BytesIO(each)) for each in (image.metadata.get("icc", SRGB), SRGB)
    )
    return np.asarray(ImageCms.profileToProfile(Image.fromarray(image.data), *profiles))


@pytest.mark.parametrize("quality", [None, 98])
@pytest.mark.parametrize("icc", [SRGB, WIDE, with_own_curve()], ids=["sRGB", "wide", "own"])
def test_the_colours_that_a_viewer_shows_stay(icc, quality):
    image = read(by_pillow(PICTURE, "PNG", icc_profile=icc))
    data, warnings = encoded(image, format="jxl", quality=quality)
    again, later = encoded(read(data))
    for each in (data, again):
        assert np.abs(as_shown(read(each)) - as_shown(image).astype(float)).mean() < (
            1.5 if quality else 0.01
        )
    assert (warnings, later) == ("", "")
    assert quality or read(data).metadata["icc"] == icc


@pytest.mark.parametrize("quality", [None, 98])
@pytest.mark.parametrize("cicp", [(12, 13), (9, 16), (9, 18)])
def test_wide_and_hdr_codes_stay(cicp, quality):
    image = pellucid.Image(PICTURE.astype("u2") * 4, metadata={"cicp": cicp}, value_range=(0, 1023))
    written, warnings = encoded(read(encoded(image, format="jxl", quality=quality)[0]))
    assert (read(written).metadata["cicp"], read(written).value_range, warnings) == (cicp, (0, 1023), "")
    errors = np.abs(imagecodecs.jpegxl_decode(written) - image.data.astype(float))
    # Beside a channel of thousands of nits, the coder spends nothing on a dark one.
    assert np.median(errors) <= 4 if quality else not errors.any()


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_an_animation_keeps_its_speed(dtype, channels):
    frames, timing = scattered(3, 9, 14, channels, dtype=dtype), {"durations": [40, 250, 70], "loop": 3}
    data = encoded(pellucid.Image(frames, "TYXC", metadata=timing), format="jxl")[0]
    written = read(encoded(read(data))[0])
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(data).reshape(frames.shape), frames)
    np.testing.assert_array_equal(written.data, frames.squeeze())
    assert {key: written.metadata[key] for key in timing} == timing


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_floats_with_alpha_are_exact(dtype):
    samples = ramp(9, 14, 4, dtype=dtype)
    written = encoded(read(imagecodecs.jpegxl_encode(samples, lossless=True)))[0]
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(written), samples)


def test_a_lossy_result_with_a_profile_and_frames():
    data = animation(noisy(np.array([PICTURE] * 2), 12), "WEBP", quality=90, duration=[30, 90])
    image = read(data)
    image = replace(image, metadata={**image.metadata, "icc": with_own_curve()})
    result = pellucid.enhance(image, "steerable")
    written = read(encoded(result, format="jxl")[0])
    assert (written.metadata["durations"], distance(written.data, result.image) < 16) == ([30, 90], True)


def test_a_profile_that_cannot_be_used_is_named():
    image = pellucid.Image(PICTURE, metadata={"icc": WIDE[:140]})
    assert "colour space" in encoded(image, format="jxl")[1]


def test_a_file_that_is_cut_is_refused():
    data = encoded(pellucid.Image(noisy(PICTURE), metadata={"icc": WIDE}), format="jxl")[0]
    with pytest.raises(pellucid.InvalidInputError):
        pellucid.read(data[data.index(b"\xff\x0a") : -200])


def test_where_libjxl_cannot_be_reached_the_loss_is_named(monkeypatch):
    image = pellucid.Image(np.array([PICTURE] * 2), "TYXC", metadata={"icc": WIDE, "durations": [30, 90]})
    data = encoded(image, format="jxl")[0]
    monkeypatch.setattr(libjxl, "library", lambda: None)
    assert "its colour space" in encoded(read(data))[1]
    assert "frame timing" in encoded(image, format="jxl")[1]


def header_of(data):
    return coding._opened(data)[1]


@pytest.mark.parametrize("quality", [None, 95])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4"])
@pytest.mark.parametrize("shape", [(24, 32), (24, 32, 3)])
def test_samples_without_a_colour_space_are_srgb_at_any_depth(shape, dtype, quality):
    data, warnings = encoded(ramp(*shape, dtype=dtype), format="jxl", quality=quality)
    assert (header_of(data).colour, header_of(rewritten(data)).colour, warnings) == ((1, 13), (1, 13), "")


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_linear_light_stays_linear(dtype):
    data = encoded(pellucid.Image(ramp(9, 14, 3, dtype=dtype), metadata={"cicp": (1, 8)}), format="jxl")[0]
    assert header_of(rewritten(data, quality=100)).colour == (1, 8)


def test_openexr_becomes_linear_light():
    render = encoded(5 * ramp(9, 14, 3, dtype="f4"), format="exr")[0]
    assert header_of(rewritten(render, format="jxl")).colour == (1, 8)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("shape", [(9, 14), (9, 14, 3)])
def test_floats_of_any_range_stay_floats(shape, dtype):
    samples = scattered(*shape, dtype=dtype)
    samples[0, :4].T[...] = [np.nan, np.inf, 1e-7, -0.0]
    data, warnings = encoded(samples, format="jxl")
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(data), samples.astype("f4"), strict=True)
    assert ("float32" in warnings, bool(warnings)) == (dtype != "f4",) * 2


@pytest.mark.parametrize("format", ["jxl", "pnm", "gif"])
def test_a_profile_that_cannot_be_written_is_applied(format, monkeypatch):
    monkeypatch.setattr(libjxl, "library", lambda: None)
    image = pellucid.Image(PICTURE[::6, ::6] // 2 + 60, metadata={"icc": with_own_curve()})
    data, warnings = encoded(image, format=format, quality=100)
    assert distance(read(data).data, as_shown(image)) <= 2 < distance(image.data, as_shown(image)) / 4
    assert "converted to sRGB" in warnings


def test_grey_with_an_rgb_profile_keeps_its_tones():
    image = pellucid.Image(PICTURE[..., :1].repeat(3, -1), metadata={"icc": with_own_curve()})
    data = encoded(replace(image, data=image.data[..., 0]), format="jxl")[0]
    assert distance(imagecodecs.jpegxl_decode(data), as_shown(image)[..., 1]) <= 2


def test_a_grey_profile_that_cannot_be_written_is_applied(monkeypatch):
    monkeypatch.setattr(libjxl, "takes_profile", lambda _: False)
    data = encoded(pellucid.Image(np.full((8, 8), 55, "u1"), metadata={"icc": GREY}), format="jxl")[0]
    assert distance(imagecodecs.jpegxl_decode(data), 128) <= 1  # As sRGB codes 21.6% of white's light.


def test_an_srgb_profile_that_is_left_out_changes_no_sample():
    data = encoded(pellucid.Image(PICTURE, metadata={"icc": SRGB}), format="pnm")[0]
    np.testing.assert_array_equal(read(data).data, PICTURE)


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_a_lossy_file_is_read_in_a_profile_that_libjxl_cannot_convert_to(channels, monkeypatch):
    icc = with_own_curve() if channels > 1 else with_own_curve(GREY, [b"kTRC"])
    samples, alpha = ramp(48, 64, channels), "straight" if channels == 4 else None
    data = encoded(
        pellucid.Image(samples, "YXC", metadata={"icc": icc}, alpha=alpha), format="jxl", quality=98
    )[0]
    decode = libjxl.decode

    def refusing(data, frames, *, converts):
        if converts:
            raise ValueError
        return decode(data, frames, converts=False)

    monkeypatch.setattr(libjxl, "decode", refusing)
    assert np.abs(read(data).data - samples.squeeze().astype(float)).mean() < 1.5
    assert read(data).metadata["icc"] == icc
