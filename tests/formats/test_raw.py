"""A DNG that Pellucid writes develops as its input does."""

import io
import struct
import zipfile
from itertools import product

import numpy as np
import pytest
import rawpy

import pellucid
from pellucid.jobs.request import JobRequest
from pellucid.jobs.work import image_among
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


def in_blocks(truth, tile, block):
    """Each tile's samples, padded, in the order of the specification: blocks by rows, and so within each."""
    padded = np.pad(truth, [(0, -truth.shape[0] % tile[0]), (0, -truth.shape[1] % tile[1]), (0, 0)])
    for top, left in product(range(0, truth.shape[0], tile[0]), range(0, truth.shape[1], tile[1])):
        corners = product(range(top, top + tile[0], block[0]), range(left, left + tile[1], block[1]))
        stored = [padded[y + down, x + across] for y, x in corners for down, across in np.ndindex(block)]
        yield np.reshape(stored, (*tile, -1))


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("block", [(2, 2), (4, 2), (16, 8), (1, 4), (2, 1)], ids=str)
def test_tiles_in_blocks_are_put_in_order(block, channels, compression):
    truth = scattered(23, 42, channels, dtype="u2")
    tiles = np.array([*in_blocks(truth, (16, 32), block)]).reshape(2, 2, 16, 32, channels)
    stored = tiles.swapaxes(1, 2).reshape(32, 64, channels).squeeze()
    data = bytearray(as_dng(stored, (50974, "H", 2, block), tile=(16, 32), compression=compression))
    for code, length in ((257, 23), (256, 42)):
        struct.pack_into("<I", data, tiff_of(data).pages[0].tags[code].valueoffset, length)
    page = tiff_of(anew(bytes(data))).pages[0]
    np.testing.assert_array_equal(page.asarray(), truth.squeeze())
    assert 50974 not in page.tags


def test_strips_in_blocks_are_put_in_order():
    truth = scattered(12, 10, 1, dtype="u2")
    stored = np.concatenate([*in_blocks(truth, (2, 10), (2, 2))])[..., 0]
    image = read(as_dng(stored, (50974, "H", 2, (2, 2)), rowsperstrip=8))
    np.testing.assert_array_equal(image.data, truth[..., 0])


@pytest.mark.parametrize("block", [(3, 2), (2, 0), (0, 2)], ids=str)
def test_blocks_that_do_not_fill_a_tile_are_damage(block):
    with pytest.raises(pellucid.errors.DamagedFileError, match="do not fill"):
        pellucid.read(as_dng(scattered(8, 8, dtype="u2"), (50974, "H", 2, block)))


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
    with rawpy.imread(io.BytesIO(data)) as raw:
        np.testing.assert_array_equal(read(data).data, raw.raw_image_visible[..., :3])
    assert tiff_of(anew(data)).pages[0].tags[51009].value == (1).to_bytes(4) + vignette


@pytest.mark.parametrize(
    ("size", "camera", "channels"), [(62464, "Kodak DC20", 1), (311696, "STV680", 1), (460800, "C603", 3)]
)
def test_a_raw_file_without_a_header_develops_alike(size, camera, channels, tmp_path):
    """The first has four filters and a matrix that LibRaw keeps to itself. The last has no mosaic."""
    data = noisy(np.full(size, 110, "u1"), 12).tobytes()
    (path := tmp_path / "frame.RAW").write_bytes(data)
    image = read(path)
    assert np.atleast_3d(image.data).shape[-1] == channels
    assert camera in image.metadata["warnings"][0]
    assert np.abs(developed(anew(path)) - developed(data)).mean() < 0.1


BARE = noisy(np.full(62464, 110, "u1"), 12).tobytes()


def as_path(name, folder):
    (folder / name).write_bytes(BARE)
    return folder / name


def as_open_file(name, folder):
    file = io.BytesIO(BARE)
    file.name = name
    return file


def as_upload(name, folder):
    return image_among(JobRequest(steps=[{"method": "auto"}], filename=name), {"image": io.BytesIO(BARE)})


def as_member(name, folder):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, BARE)
    return file


@pytest.mark.parametrize("given", [as_path, as_open_file, as_upload, as_member])
def test_bare_samples_are_a_raw_frame_only_if_their_name_says_so(given, tmp_path):
    assert "Kodak DC20" in " ".join(pellucid.read(given("a.kdc", tmp_path)).metadata["warnings"])
    with pytest.raises(pellucid.InvalidInputError, match=r"header is damaged.*Kodak DC20.*\.raw"):
        pellucid.read(given("a.png", tmp_path))


def test_bare_samples_without_a_name_are_refused():
    with pytest.raises(pellucid.InvalidInputError, match="header is damaged"):
        pellucid.read(BARE)


def test_text_of_a_raw_file_s_size_is_text():
    with pytest.raises(pellucid.InvalidInputError, match="is text"):
        pellucid.read(("é, 1\n" * 62464).encode()[:62464])
