import io
import struct

import av
import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

import pellucid
from pellucid import errors
from tests.formats.files import (
    animation,
    by_hand_png,
    by_pillow,
    encoded,
    enhanced,
    noisy,
    opened,
    ramp,
    read,
    rewritten,
    scattered,
)


def test_16_bit_colour_keeps_its_low_bytes():
    samples = scattered(5, 7, 3, dtype=np.uint16)
    data = by_hand_png(7, 5, 16, 2, [row.astype(">u2").tobytes() for row in samples])
    assert np.array_equal(read(data).data, samples)
    assert np.array_equal(imagecodecs.png_decode(rewritten(data)), samples)


@pytest.mark.parametrize(
    ("depth", "values"), [(1, [0, 0, 0, 1, 1, 0, 1, 1]), (2, [0, 1, 2, 3]), (4, [1, 11])]
)
def test_shallow_grey_keeps_its_depth(depth, values):
    data = by_hand_png(len(values), 2, depth, 0, [b"\x1b"] * 2)
    assert read(data).data[0].tolist() == values
    assert enhanced(data)[24] == depth
    assert np.array_equal(opened(rewritten(data)), opened(data))


def test_a_palette_with_transparency_comes_back_until_it_is_outgrown():
    picture = Image.fromarray(noisy(ramp(40, 40, 3))).quantize(60)
    data = by_pillow(picture, "PNG", transparency=bytes(range(100, 160)))
    assert np.array_equal(read(data).data, opened(data).convert("RGBA"))
    again = opened(rewritten(data))
    assert again.mode == "P"
    assert np.array_equal(again.convert("RGBA"), opened(data).convert("RGBA"))
    output, warnings = encoded(pellucid.enhance(read(data), sigma=8))
    assert opened(output).mode == "RGBA"
    assert "true colour" in warnings


def test_an_opaque_pixel_never_lands_on_the_transparent_colour():
    samples = noisy(np.full((32, 32), 100, np.uint8), 3)
    output = opened(enhanced(by_pillow(samples, "PNG", transparency=100)))
    assert (output.mode, output.info["transparency"]) == ("L", 100)
    assert np.array_equal(np.asarray(output) == 100, samples == 100)


def test_text_gamma_and_resolution_are_kept():
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Title", "Ångström 日本")
    chunks.add_text("Comment", "long " * 50, zip=True)
    chunks.add(b"gAMA", struct.pack(">I", 100000))
    chunks.add(b"prIv", b"a program's own")
    data = by_pillow(ramp(8, 8), "PNG", pnginfo=chunks, dpi=(300, 150))
    assert opened(enhanced(data)).info == opened(data).info
    assert opened(enhanced(data)).private_chunks == opened(data).private_chunks
    assert read(data).spacing == pytest.approx((2, 1), rel=1e-3)


@pytest.mark.parametrize("disposal", [0, 1, 2])
@pytest.mark.parametrize("blend", [0, 1])
def test_animation_is_composed_as_ffmpeg_does(disposal, blend):
    frames = np.zeros((4, 12, 12, 4), np.uint8)
    for index, frame in enumerate(frames):
        frame[index : index + 4, 2 * index : 2 * index + 3] = (60 * index, 20, 200, 255)
    data = animation(frames, "PNG", disposal=disposal, blend=blend)
    with av.open(io.BytesIO(data), format="apng") as container:
        shown = [frame.to_ndarray(format="rgba").copy() for frame in container.decode()]
    assert np.array_equal(read(data).data, shown)


def test_a_stand_in_picture_is_no_frame():
    frames = scattered(3, 6, 6, 3)
    assert np.array_equal(read(animation(frames, "PNG", default_image=True)).data, frames[1:])


def test_a_flipped_bit_is_noticed():
    data = bytearray(by_pillow(ramp(8, 8), "PNG"))
    data[-20] ^= 1
    with pytest.raises(errors.DamagedFileError, match="checksum"):
        read(data)
