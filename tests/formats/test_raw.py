"""A DNG that Pellucid writes develops as its input does."""

import io
import struct

import numpy as np
import pytest
import rawpy

import pellucid
from tests.formats import instruments
from tests.formats.files import by_tifffile, distance, encoded, noisy, ramp, read, scattered, tiff_of

VERSION = [(271, "s", 0, "Test"), (272, "s", 0, "Camera"), (50706, "B", 4, (1, 4, 0, 0))]
BAYER = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]


def as_dng(samples, *tags, **options):
    is_mosaic = samples.ndim == 2
    data = bytearray(
        by_tifffile(
            samples,
            photometric="cfa" if is_mosaic else "rgb",
            metadata=None,
            subfiletype=0,
            extratags=[*VERSION, *(BAYER if is_mosaic else []), *tags],
            **options,
        )
    )
    own = tiff_of(data).pages[0].tags
    if not is_mosaic:
        struct.pack_into("<H", data, own[262].valueoffset, 34892)
    if own[259].value == 7:
        struct.pack_into("<H", data, own[259].valueoffset, 34892)
    return bytes(data)


def anew(data):
    """A quality keeps the input from being copied."""
    return encoded(read(data), format="dng", quality=100)[0]


def developed(data):
    with rawpy.imread(io.BytesIO(data)) as raw:
        return raw.postprocess(half_size=True, no_auto_bright=True, adjust_maximum_thr=0).astype(float)


def test_packed_samples_have_the_only_predictor_that_darktable_decodes():
    data = anew(instruments.as_nef(noisy(ramp(272, 288, dtype="u2", top=3000) + 99)))
    tile = data[tiff_of(data).pages[0].dataoffsets[0] :]
    scan = tile.index(b"\xff\xda")
    assert tile[scan + 5 + 2 * tile[scan + 4]] == 1


@pytest.mark.parametrize(("rows", "columns"), [(2, 1), (1, 2), (2, 2), (3, 4)])
def test_interleaved_fields_are_put_in_their_places(rows, columns):
    truth = scattered(23, 30, dtype="u2")
    stored = np.block([[truth[y::rows, x::columns] for x in range(columns)] for y in range(rows)])
    page = tiff_of(anew(as_dng(stored, (50975, "H", 1, rows), (52547, "H", 1, columns)))).pages[0]
    np.testing.assert_array_equal(page.asarray(), truth)
    assert not {50975, 52547} & {tag.code for tag in page.tags}


def test_planes_that_are_stored_apart_are_channels():
    truth = scattered(3, 8, 10, dtype="u2")
    np.testing.assert_array_equal(read(as_dng(truth, planarconfig="separate")).data, truth.transpose(1, 2, 0))


def test_tiles_in_blocks_are_refused():
    with pytest.raises(pellucid.InvalidInputError, match="blocks"):
        pellucid.read(as_dng(scattered(8, 8, dtype="u2"), (50974, "H", 2, (2, 2))))


def opcode(kind, body):
    return struct.pack(">4I", kind, 0x01030000, 0, len(body)) + body


def test_a_lossy_dng_develops_alike():
    curves = [
        opcode(8, struct.pack(">9I4d", 0, 0, 48, 64, plane, 1, 1, 1, 3, 0, 0.05, 0, top))
        for plane, top in enumerate((0.2, 0.6, 0.3))
    ]
    vignette = opcode(3, bytes(56))
    listed = (4).to_bytes(4) + b"".join(curves) + vignette
    data = as_dng(
        ramp(48, 64, 3),
        (51009, "B", len(listed), listed),
        (50717, "H", 3, (255,) * 3),
        compression="jpeg",
        compressionargs={"outcolorspace": "rgb", "subsampling": (1, 1)},
        tile=(48, 64),
    )
    assert distance(developed(anew(data)), developed(data)) <= 2
    assert tiff_of(anew(data)).pages[0].tags[51009].value == (1).to_bytes(4) + vignette


@pytest.mark.parametrize(
    ("size", "camera", "channels"), [(62464, "Kodak DC20", 1), (311696, "STV680", 1), (460800, "C603", 3)]
)
def test_a_raw_file_without_a_header_develops_alike(size, camera, channels):
    """The first has four filters and a matrix that LibRaw keeps to itself. The last has no mosaic."""
    data = noisy(np.full(size, 110, "u1"), 12).tobytes()
    image = read(data)
    assert np.atleast_3d(image.data).shape[-1] == channels
    assert camera in image.metadata["warnings"][0]
    assert np.abs(developed(anew(data)) - developed(data)).mean() < 0.1


def test_text_of_a_raw_file_s_size_is_text():
    with pytest.raises(pellucid.InvalidInputError, match="is text"):
        pellucid.read(("é, 1\n" * 62464).encode()[:62464])
