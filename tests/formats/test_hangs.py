"""Small files whose counts, lengths or offsets would drive a reader for minutes, or fill the memory."""

import io
import json
import struct
import sys
import tracemalloc
import zlib
from contextlib import suppress

import imagecodecs
import numpy as np
import pydicom
import pytest

import pellucid
from pellucid.formats.bitstreams.boxes import box, joined, split
from pellucid.formats.pictures.heif.heif_items import Heif
from pellucid.formats.sniffing import sniff
from tests.formats import instruments
from tests.formats.attaching import heif_with
from tests.formats.files import (
    by_hand_png,
    by_pillow,
    by_pydicom,
    by_tifffile,
    dicom_dataset,
    encoded,
    png_chunk,
    ramp,
    zipped,
)

_MOST_CALLS, _MOST_BYTES = 2_000_000, 150 << 20
CLIP = b"\0\0\0\x18ftypmp42" + bytes(12)


class OverworkedError(BaseException):
    """No reader takes it for damage."""


def within_bounds(work):
    """Work is counted in calls, so that the machine's speed has no say."""
    calls = 0

    def count(*_):
        nonlocal calls
        if (calls := calls + 1) > 2 * _MOST_CALLS:  # Each call also returns.
            raise OverworkedError

    tracemalloc.start()
    sys.setprofile(count)
    try:
        with suppress(pellucid.InvalidInputError, pellucid.TooLargeError):
            work()
    except OverworkedError:
        pytest.fail("It does not end.", pytrace=False)
    finally:
        sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < _MOST_BYTES


def samsung_trailer():
    return by_pillow(ramp(8, 8), "JPEG") + CLIP + b"\xff\xff\xff\xffSEFT"


def exif_of_shared_bytes():
    pointers = [struct.pack("<HHII", code, 4, 1, 8) for code in (34665, 34853, 40965)]
    tags = [struct.pack("<HHII", 1000 + code, 7, 40_000, 8) for code in range(700)]
    exif = b"II*\0\x08\0\0\0" + struct.pack("<H", 703) + b"".join(pointers + tags) + bytes(40_000)
    return by_hand_png(1, 1, 8, 0, [b"\0"], png_chunk(b"eXIf", exif))


def overlapping_directories():
    """Each begins in the last bytes of an entry of the one before, and so has all but one of its entries."""
    first, pages, count = by_tifffile(ramp(8, 8), metadata=None), 1000, 3000
    start, link = len(first), 10 + 12 * first[8]
    entries = [struct.pack("<HHIHH", 300, 3, 1, 0, count)] * count
    links = [struct.pack("<IIHH", start + 12 * (page + 1), 1, 0, count) for page in range(pages)]
    head = first[:link] + struct.pack("<I", start) + first[link + 4 :]
    return head + struct.pack("<H", count) + b"".join(entries + links) + bytes(4)


def repeated_ome_planes():
    pixels = 'DimensionOrder="XYZCT" Type="uint8" SizeX="1" SizeY="1" SizeZ="300" SizeC="1" SizeT="1"'
    xml = f'<?xml version="1.0"?><OME><Image><Pixels {pixels}>{"<TiffData/>" * 3000}</Pixels></Image></OME>'
    return by_tifffile(np.zeros((300, 1, 1), "u1"), description=xml, metadata=None, photometric="minisblack")


def dicom(**attributes):
    return by_pydicom(dicom_dataset(ramp(8, 8), **attributes))


def nrrd(fields):
    return b"NRRD0004\ntype: uint8\nencoding: raw\nsizes: 2 2\n" + fields + b"\n\n1234"


def fits(*units):
    def header(cards):
        return "".join(f"{name:8}= {value:>20}".ljust(80) for name, value in cards.items()) + "END"

    return b"".join(header(cards).ljust(2880).encode() for cards in units)


def zarr_of_single_samples():
    array = {"shape": [3000, 3000], "chunks": [1, 1], "dtype": "|u1", "order": "C", "fill_value": 0}
    members = {
        ".zgroup": {"zarr_format": 2},
        ".zattrs": {"multiscales": [{"datasets": [{"path": "0"}]}]},
        "0/.zarray": {"zarr_format": 2, "compressor": None, "filters": None, **array},
    }
    return zipped({name: json.dumps(content) for name, content in members.items()})


def lif_of_many_tiles():
    data = instruments.as_lif(ramp(3, 2, 8, 8, dtype="u2"))
    length = int.from_bytes(data[9:13], "little")
    xml = data[13 : 13 + 2 * length].decode("utf-16-le")
    tiles = '<DimensionDescription DimID="10" NumberOfElements="30000000" Origin="0" Length="1" Unit="" '
    xml = xml.replace("</Dimensions>", tiles + 'BytesInc="768" BitInc="0"/></Dimensions>')
    head = struct.pack("<IIcI", 0x70, 5 + 2 * len(xml), b"*", len(xml))
    return head + xml.encode("utf-16-le") + data[13 + 2 * length :]


PRIMARY = {"SIMPLE": "T", "BITPIX": 8, "NAXIS": 0, "EXTEND": "T"}
FILES = {
    "jpeg trailer": samsung_trailer,
    "exif": exif_of_shared_bytes,
    "tiff directories": overlapping_directories,
    "dicom frames of no rows": lambda: dicom(Rows=0, NumberOfFrames=20_000_000),
    "dicom frames of one pixel": lambda: dicom(Rows=1, Columns=1, NumberOfFrames=20_000_000),
    "dicom groups": lambda: dicom(
        NumberOfFrames=2**31 - 1, PerFrameFunctionalGroupsSequence=[pydicom.Dataset()]
    ),
    "nrrd lines": lambda: nrrd(b"dimension: 2\nline skip: 99999999999"),
    "nrrd axes": lambda: nrrd(b"dimension: 30000000"),
    "fits axes": lambda: fits(PRIMARY | {"NAXIS": 999_999_999}),
    "fits step back": lambda: fits(
        PRIMARY, {"XTENSION": "'IMAGE'", "BITPIX": 8, "NAXIS": 1, "NAXIS1": -2880}
    ),
    "lif tiles": lif_of_many_tiles,
}


@pytest.mark.parametrize("name", FILES)
def test_a_wild_count_drives_nothing(name):
    data = FILES[name]()
    sniff(io.BytesIO(data)).codec()  # Imports are not counted.
    within_bounds(lambda: pellucid.read(data))


@pytest.mark.parametrize("make", [repeated_ome_planes, zarr_of_single_samples])
def test_more_pieces_than_there_is_room_for_are_damage(make):
    with pytest.raises(pellucid.InvalidInputError, match="has room for at most"):
        pellucid.formats.probe(make())


def test_a_bad_index_does_not_cost_a_motion_photo_its_clip():
    assert CLIP in encoded(pellucid.read(samsung_trailer()))[0]


def test_only_the_first_packed_box_of_a_kind_is_unpacked(monkeypatch):
    packed, unpacked = box(b"brob", b"xml ", imagecodecs.brotli_encode(b"<x/>")), []
    decode = imagecodecs.brotli_decode
    monkeypatch.setattr(
        imagecodecs, "brotli_decode", lambda data, out: unpacked.append(data) or decode(data, out=out)
    )
    image = pellucid.read(encoded(ramp(8, 8), format="jxl")[0] + packed * 50)
    assert (image.metadata["xmp"], len(unpacked)) == (b"<x/>", 1)


def test_texts_of_one_name_are_joined_once():
    """Joined one by one, these are 600 GB to copy."""
    long = png_chunk(b"zTXt", b"a\0\0" + zlib.compress(b"x" * 30_000_000, 1))
    data = by_hand_png(1, 1, 8, 0, [b"\0"], long, png_chunk(b"tEXt", b"a\0y") * 20_000)
    assert pellucid.read(io.BytesIO(data)).metadata["text"]["a"].endswith("x" + "\ny" * 20_000)


@pytest.mark.parametrize("format", ["heic", "avif"])
def test_an_item_that_repeats_the_whole_file_is_not_joined(format):
    data, count = heif_with(format), 8000

    def with_repeats(boxes):
        numbers = Heif.parse(data).items
        table = b"\0\0\0\0\x44\0" + len(numbers).to_bytes(2)
        table += b"".join(struct.pack(">3H", number, 0, count) + bytes(8 * count) for number in numbers)
        return [(kind, table if kind == b"iloc" else body) for kind, body in boxes]

    parts = split(data)
    data = joined(
        [
            (kind, own[:4] + joined(with_repeats(split(own[4:]))) if kind == b"meta" else own)
            for kind, own in parts
        ]
    )
    within_bounds(lambda: [item.data for item in Heif.parse(data).items.values()])
    with pytest.raises(pellucid.InvalidInputError):
        pellucid.read(data)
