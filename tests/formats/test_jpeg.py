import imagecodecs
import numpy as np
import pytest
from PIL import Image
from scipy.fft import dctn

import pellucid
from tests.formats.files import (
    SRGB,
    animation,
    by_pillow,
    distance,
    encoded,
    exif_with,
    noisy,
    opened,
    ramp,
    read,
    rewritten,
    scattered,
)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"keep_rgb": True, "subsampling": 0}])
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_reads_as_pillow_does_and_keeps_the_mode(mode, options):
    data = by_pillow(Image.fromarray(ramp(24, 40, 3)).convert(mode), "JPEG", dpi=(200, 200), **options)
    assert distance(read(data).data, opened(data)) <= 1
    assert read(data).alpha is None
    output = opened(rewritten(data))
    assert (output.mode, output.info["dpi"]) == (mode, (200, 200))
    assert distance(output, opened(data)) <= 4


def test_12_bits_stay_12_bits():
    data = imagecodecs.jpeg8_encode(ramp(16, 16, 3, dtype=np.uint16, top=4095), 95, bitspersample=12)
    assert read(data).value_range == (0, 4095)
    assert distance(imagecodecs.jpeg8_decode(rewritten(data)), read(data).data) < 16
    assert imagecodecs.png_decode(rewritten(data, format="png")).max() > 65000


@pytest.mark.parametrize("shape", [(9, 9), (9, 9, 3)])
def test_lossless_stays_lossless(shape):
    samples = scattered(*shape, dtype=np.uint16)
    data = imagecodecs.jpeg8_encode(samples, lossless=True, bitspersample=16)
    assert np.array_equal(read(rewritten(data)).data, samples)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_hints_describe_the_displayed_blocks(orientation):
    """Blocks cut at the hinted origin have coefficients that are multiples of the hinted steps."""
    steps = (20 + np.arange(64)).tolist()
    samples = noisy(np.full((27, 37), 128, np.uint8), 25)
    image = read(by_pillow(samples, "JPEG", qtables=[steps], exif=exif_with(orientation=orientation)))
    hints = image.metadata["hints"]["jpeg"]
    y, x = hints["origin"]
    multiples = dctn(image.data[y : y + 8, x : x + 8] - 128.0, norm="ortho") / hints["tables"][0]
    assert np.abs(multiples).max() > 0.9
    assert distance(multiples, multiples.round()) < 0.06


def test_hints_turn_the_subsampling():
    data = by_pillow(ramp(20, 40, 3), "JPEG", subsampling="4:2:2", exif=exif_with(orientation=6))
    hints = read(data).metadata["hints"]["jpeg"]
    assert (hints["subsampling"], hints["origin"], hints["ycbcr"]) == ([(2, 1), (1, 1), (1, 1)], (0, 4), True)


def test_a_gain_map_is_no_frame_and_its_loss_is_told():
    xmp = b'<rdf:Description hdrgm:Version="1.0" xmp:Rating="5"><Container:Directory>x</Container:Directory>'
    data = animation([ramp(16, 16, 3), ramp(16, 16, 3)], "MPO", xmp=xmp)
    result = pellucid.enhance(read(data))
    assert result.image.shape == (16, 16, 3)
    written, warnings = encoded(result, format="png")
    assert "the gain map" in warnings
    assert opened(written).info["xmp"] == b'<rdf:Description xmp:Rating="5">'


@pytest.mark.parametrize("format", ["png", "webp", "avif", "bmp", "heic"])
def test_a_cmyk_profile_never_ends_up_on_rgb(format):
    profile = SRGB[:16] + b"CMYK" + SRGB[20:] + bytes(150_000)
    data = by_pillow(Image.new("CMYK", (16, 16), (255, 0, 0, 0)), "JPEG", icc_profile=profile)
    assert opened(rewritten(data)).info["icc_profile"] == profile
    output, warnings = encoded(read(data), format=format)
    assert "CMYK" in warnings
    assert "icc" not in read(output).metadata
    assert distance(read(output).data, [0, 255, 255]) <= 3
