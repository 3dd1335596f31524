"""What is too long for one JPEG segment, and depths that the usual encoders lack."""

import hashlib
import io
from xml.etree import ElementTree

import av
import numpy as np
import pydicom
import pytest
from PIL import PngImagePlugin

import pellucid
from pellucid.formats.bitstreams import ifd
from tests.formats.attaching import with_segment
from tests.formats.files import by_pillow, by_pydicom, dicom_dataset, encoded, opened, ramp, read, scattered

PICTURE = ramp(16, 16, 3)
LONG = "é <" * 30_000
XMP = f"""<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:dc="http://purl.org/dc/elements/1.1/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description rdf:about="" dc:creator="Ann"
dc:source="{LONG}"><dc:title>Hill</dc:title><dc:rights>{LONG}</dc:rights>
</rdf:Description></rdf:RDF></x:xmpmeta>
""".replace("é <", "é &lt;")


def properties(packet):
    found = {}
    for description in ElementTree.fromstring(packet)[0]:
        found |= description.attrib | {each.tag: each.text for each in description}
    return {name.partition("}")[2]: value for name, value in found.items() if "about" not in name}


def test_long_xmp_goes_into_an_extension_and_comes_back():
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", XMP)
    written, warnings = encoded(read(by_pillow(PICTURE, "PNG", pnginfo=info)), format="jpeg")
    head = b"http://ns.adobe.com/xmp/extension/\0"
    parts = [body[len(head) :] for _, body in opened(written).applist if body.startswith(head)]
    extension = b"".join(part[40:] for part in parts)
    digest = hashlib.md5(extension).hexdigest().upper()
    assert properties(opened(written).info["xmp"]) == {
        "creator": "Ann",
        "title": "Hill",
        "HasExtendedXMP": digest,
    }
    assert (properties(extension), warnings) == ({"source": LONG, "rights": LONG}, "")
    assert parts[1][:40] == digest.encode() + len(extension).to_bytes(4) + (len(parts[0]) - 40).to_bytes(4)
    again, warnings = encoded(read(encoded(read(written))[0]), format="webp")
    assert (properties(opened(again).info["xmp"]), warnings) == (properties(XMP), "")


def test_every_comment_is_kept_however_long():
    data = with_segment(by_pillow(PICTURE, "JPEG", comment="b" * 60_000), 0xFE, b"a" * 60_000)
    written = encoded(read(data))[0]
    comments = b"".join(body for kind, body in opened(written).applist if kind == "COM")
    assert comments == read(written).metadata["comment"] == b"a" * 60_000 + b"\n" + b"b" * 60_000


def test_long_exif_loses_only_its_binary_data():
    exif = ifd.exif_block(
        {315: ifd.Entry(ifd.ASCII, b"Ann\0"), 50000: ifd.Entry(7, scattered(70_000).tobytes())}
    )
    written, warnings = encoded(read(by_pillow(PICTURE, "PNG", exif=exif)), format="jpeg")
    assert (dict(opened(written).getexif()), "binary data" in warnings) == ({315: "Ann"}, True)


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("shape", [(5, 7), (4, 6), (5, 7, 4)])
def test_dpx_keeps_its_depth_in_grey_and_with_alpha(bits, shape):
    samples = scattered(*shape, dtype=np.uint16) >> 16 - bits
    written, warnings = encoded(pellucid.Image(samples, value_range=(0, 2**bits - 1)), format="dpx")
    frame = av.CodecContext.create("dpx", "r").decode(av.Packet(written))[0]
    assert (frame.format.components[0].bits, warnings) == (bits, "")
    np.testing.assert_array_equal(read(encoded(read(written))[0]).data, samples)


@pytest.mark.parametrize(
    ("kind", "bits"), [("SecondaryCaptureImageStorage", 16), ("UltrasoundImageStorage", 8)]
)
def test_an_outgrown_dicom_palette_keeps_its_depth_where_the_standard_allows(kind, bits):
    dataset = dicom_dataset(ramp(8, 8), "PALETTE COLOR", SOPClassUID=getattr(pydicom.uid, kind))
    for step, colour in enumerate(("Red", "Green", "Blue"), 100):
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        dataset.add_new(
            f"{colour}PaletteColorLookupTableData", "OW", (np.arange(256, dtype="<u2") * step).tobytes()
        )
    image = read(by_pydicom(dataset))
    image.data[...] += 1
    output = pydicom.dcmread(io.BytesIO(encoded(image)[0]))
    assert (output.PhotometricInterpretation, output.BitsStored) == ("RGB", bits)
    np.testing.assert_array_equal(output.pixel_array, image.data if bits == 16 else np.rint(image.data / 257))
