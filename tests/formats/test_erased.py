"""What a mask or an edit took out of the samples is in no other part of the file."""

import base64
import io
import json
import zipfile
from dataclasses import replace

import nibabel
import numpy as np
import OpenEXR
import pydicom
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import PngImagePlugin

import pellucid
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.boxes import box
from pellucid.formats.privacy import previews
from tests.formats.attaching import (
    MASK,
    SCENE,
    THUMBNAIL,
    exif_with_thumbnail,
    gain_map_of,
    reds_in_any_jpeg,
    ultra_hdr,
    views,
    with_segment,
)
from tests.formats.files import (
    by_pillow,
    by_pydicom,
    by_tifffile,
    dicom_dataset,
    encoded,
    opened,
    read,
    zipped,
)
from tests.formats.test_kept import clip

JPEG = by_pillow(SCENE, "JPEG", quality=95)
GREY = SCENE[..., 0].copy()
LINES = base64.encodebytes(THUMBNAIL)
XMP = b'<x:xmpmeta a="Ann"><xmpGImg:image>%b</xmpGImg:image></x:xmpmeta>' % LINES.replace(b"\n", b"&#xA;")
RAW = SCENE[::2, ::2].tobytes()
# A piece of each form in which the scene is planted.
TRACES = (THUMBNAIL[700:740], LINES.split()[14], THUMBNAIL[720:740].hex().encode(), RAW[2340:2380])


def resource(code, body):
    return b"8BIM" + code.to_bytes(2) + bytes(2) + len(body).to_bytes(4) + body + bytes(len(body) % 2)


IPTC = b"\x1c\x02\x50\0\x03Ann" + b"\x1c\x02\xca" + len(THUMBNAIL).to_bytes(2) + THUMBNAIL
PHOTOSHOP = resource(1036, bytes(28) + THUMBNAIL) + resource(1028, IPTC) + resource(1033, RAW)


def exif_with_notes(notes):
    own = {37500: ifd.Entry(ifd.UNDEFINED, notes)}
    return b"Exif\0\0" + ifd.exif_block({315: ifd.Entry(ifd.ASCII, b"Ann\0"), ifd.EXIF_POINTER: own})


def png():
    info, digits = PngImagePlugin.PngInfo(), THUMBNAIL.hex()
    info.add_text("Author", "Ann")
    lines = "\n".join(digits[at : at + 72] for at in range(0, len(digits), 72))
    info.add_text("Raw profile type 8bim", f"\n8bim\n{len(THUMBNAIL)}\n{lines}", zip=True)
    info.add(b"prVw", RAW)
    return by_pillow(SCENE, "PNG", pnginfo=info)


def tiff_pages():
    with tifffile.TiffWriter(file := io.BytesIO(), shaped=False) as tiff:
        for _ in range(2):
            blobs = ((700, XMP), (34377, PHOTOSHOP), (65000, RAW))
            tiff.write(
                SCENE, description="Ann", extratags=[(code, "B", len(blob), blob) for code, blob in blobs]
            )
    return file.getvalue()


def dicom():
    dataset, icon, item = dicom_dataset(GREY, OperatorsName="Ann"), pydicom.Dataset(), pydicom.Dataset()
    icon.add_new("PixelData", "OB", RAW)
    item.IconImageSequence = [icon]
    dataset.IconImageSequence, dataset.ReferencedImageSequence = [icon], [item]
    dataset.private_block(0x0029, "Maker", create=True).add_new(
        1, "OB", THUMBNAIL + bytes(len(THUMBNAIL) % 2)
    )
    dataset.add_new(0x60003000, "OW", RAW)
    return by_pydicom(dataset)


def nifti():
    volume = nibabel.Nifti1Image(GREY.T, np.eye(4))
    volume.header.extensions += [
        nibabel.nifti1.Nifti1Extension(*each) for each in ((6, b"Ann"), (0, THUMBNAIL))
    ]
    return volume.to_bytes()


def dpx():
    data = encoded(SCENE, format="dpx")[0]
    head = data[:160] + b"Ann" + data[163:1664] + bytes(384) + RAW
    return head[:4] + len(head).to_bytes(4, "little" if head[:1] == b"X" else "big") + head[8:] + data[1664:]


def movie():
    def attach(output, video):
        output.add_attachment("still.webp", "image/webp", RAW)
        output.metadata.update(artist="Ann", cover=LINES.decode())

    return clip("matroska", "ffv1", "yuv444p", prepare=attach, frames=np.stack([SCENE] * 2))


def ome_zarr():
    members = zipfile.ZipFile(io.BytesIO(encoded(GREY, format="zarr")[0]))
    files = {name: members.read(name) for name in members.namelist()}
    group = json.loads(files["zarr.json"])
    group["attributes"] |= {"by": "Ann", "thumbnail": LINES.decode()}
    return zipped(files | {"zarr.json": json.dumps(group)})


PLANTED = {
    "EXIF": lambda: by_pillow(SCENE, "JPEG", exif=exif_with_thumbnail()),
    "unlinked": lambda: by_pillow(SCENE, "JPEG", exif=exif_with_thumbnail(is_linked=False)),
    "maker's notes": lambda: by_pillow(SCENE, "JPEG", exif=exif_with_notes(b"Nikon\0" + RAW)),
    "XMP": lambda: by_pillow(SCENE, "JPEG", xmp=XMP),
    "Photoshop": lambda: with_segment(JPEG, 0xED, b"Photoshop 3.0\0" + PHOTOSHOP),
    "PNG": png,
    "WebP": lambda: by_pillow(SCENE, "WEBP", exif=exif_with_thumbnail(), xmp=XMP),
    "AVIF": lambda: by_pillow(SCENE, "AVIF", xmp=XMP),
    "HEIC": lambda: encoded(read(by_pillow(SCENE, "JPEG", exif=exif_with_thumbnail())), format="heic")[0],
    "JPEG XL": lambda: encoded(read(by_pillow(SCENE, "JPEG", exif=exif_with_thumbnail())), format="jxl")[0],
    "JPEG 2000": lambda: (
        by_pillow(SCENE, "JPEG2000") + box(b"uuid", bytes(16), RAW) + box(b"xml ", b"<Ann/>")
    ),
    "TIFF": tiff_pages,
    "IPTC": lambda: by_tifffile(SCENE, extratags=[(33723, "B", len(IPTC), IPTC)]),
    "OME": lambda: by_tifffile(GREY, ome=True, metadata={"Name": "Ann", "Description": LINES.decode()}),
    "ImageJ": lambda: by_tifffile(GREY, imagej=True, metadata={"Info": "Ann", "Overlays": [RAW]}),
    "DICOM": dicom,
    "NIfTI": nifti,
    "DPX": dpx,
    "Matroska": movie,
    "OME-Zarr": ome_zarr,
    "zip": lambda: zipped(
        {f"{name}.jpg": by_pillow(SCENE, "JPEG", exif=exif_with_thumbnail()) for name in "ab"}
    ),
}


def unpacked(data):
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def has_trace(data):
    return any(trace in unpacked(data) for trace in TRACES)


def filled(data, **options):
    return encoded(pellucid.enhance(read(data), "fill", mask=MASK), **options)


@pytest.mark.parametrize("kind", PLANTED)
def test_a_copy_of_the_scene_goes_with_a_mask_and_only_then(kind):
    data = PLANTED[kind]()
    written, warnings = filled(data)
    assert (has_trace(written), "left out" in warnings) == (False, True)
    assert b"Ann" in unpacked(written).replace(b"\0", b"")
    written, warnings = encoded(pellucid.enhance(read(data), "steerable", sigma=3))
    assert (has_trace(written), "erased" in warnings) == (True, False)


@pytest.mark.parametrize("format", ["png", "webp", "tiff", "avif", "heic", "jxl", "jpeg2000", "dng", "zip"])
def test_it_does_not_travel_to_another_format(format):
    data = by_pillow(SCENE, "JPEG", exif=exif_with_notes(THUMBNAIL), xmp=XMP)
    assert has_trace(encoded(read(data), format=format)[0])
    assert not has_trace(filled(data, format=format)[0])


def test_other_views_and_clips_go():
    movie = clip("mp4", "libx264", "yuv420p", frames=np.stack([SCENE] * 2))
    heic = encoded(SCENE, format="heic")[0] + box(b"mpvd", movie)
    for data in (views(SCENE, SCENE), JPEG + movie, heic):
        written, warnings = filled(data)
        assert (reds_in_any_jpeg(written), b"moov" in written, "left out" in warnings) == (0, False, True)


def painted(image):
    image.data[MASK] = 90
    return image


ERASERS = {
    "certainty": lambda image: pellucid.enhance(image, "fill", certainty=np.where(MASK, 1 / 255, 1)),
    "a denoiser's mask": lambda image: pellucid.enhance(image, "steerable", mask=MASK),
    "an edit": painted,
    "an edit before": lambda image: pellucid.enhance(painted(image), "steerable"),
    "an edit after": lambda image: (result := pellucid.enhance(image, "steerable"), result.image.fill(9))[0],
    "a crop": lambda image: replace(image, data=image.data[:, :30]),
    "an earlier call": lambda image: pellucid.enhance(
        pellucid.enhance(image, "fill", mask=MASK), "steerable"
    ),
}


@pytest.mark.parametrize("way", ERASERS)
def test_every_way_of_erasing_counts(way, tmp_path):
    result = ERASERS[way](read(by_pillow(SCENE, "JPEG", quality=95, exif=exif_with_thumbnail())))
    pellucid.write(result, tmp_path / "a.jpg")
    assert reds_in_any_jpeg((tmp_path / "a.jpg").read_bytes()) == 0


def test_an_edit_of_unknown_extent_takes_the_gain_map():
    written, warnings = encoded(painted(read(ultra_hdr())))
    assert (gain_map_of(written), b"hdrgm" in written, "attached pictures" in warnings) == (None, False, True)


def test_an_iphone_keeps_the_brightness_of_its_gain_map():
    ratio = ifd.Entry(10, np.array([3, 2], "<i4").tobytes())
    notes = b"Apple iOS\0\0\x01MM" + ifd.packed_directory({2: ifd.Entry(7, RAW), 33: ratio}, 14)
    written = filled(by_pillow(SCENE, "JPEG", exif=exif_with_notes(notes)))[0]
    left = opened(written).getexif().get_ifd(ifd.EXIF_POINTER)[37500]
    assert left == b"Apple iOS\0\0\x01MM\0\x01\0\x21\0\x0a\0\0\0\x01\0\0\0\x20\0\0\0\0\0\0\0\x03\0\0\0\x02"


def test_openexr_s_other_channels_are_painted_over():
    depth = np.where(SCENE[..., 1] == 0, 1, 9).astype("f4")
    header = {
        "preview": OpenEXR.PreviewImage(np.full((8, 8), 7, "u4").view([(name, "u1") for name in "rgba"]))
    }
    channels = {name: SCENE[..., index].astype("f4") for index, name in enumerate("RGB")}
    OpenEXR.File(header, channels | {"Z": depth}).write(file := io.BytesIO())
    output = OpenEXR.File(io.BytesIO(filled(file.getvalue())[0]))
    assert (depth.min(), output.channels()["Z"].pixels.min(), "preview" in output.header()) == (1, 9, False)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_a_fits_file_s_other_images_are_painted_over(kind):
    errors = np.where(SCENE[..., 1] == 0, 50000, 40000).astype("u2")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    units = [
        fits.PrimaryHDU(errors[::2, ::2]),
        fits.ImageHDU(GREY, name="SCI"),
        kind(errors, name="ERR"),
        table,
    ]
    fits.HDUList(units).writeto(file := io.BytesIO())
    with fits.open(io.BytesIO(filled(file.getvalue())[0])) as output:
        assert (output[0].data, output["SCI"].shape, output[3].data["flux"][0]) == (None, GREY.shape, 1.5)
        np.testing.assert_array_equal(output["ERR"].data, np.full(GREY.shape, 40000))


@given(st.text(max_size=600).map(lambda text: " ".join(text[at : at + 20] for at in range(0, 600, 20))))
def test_words_are_never_taken_for_a_picture(text):
    assert previews.without_encoded(text) is text


@given(
    st.integers(200, 900), st.sampled_from([64, 76, 9999]), st.sampled_from(["\n", "\r\n", "&#xA;", "\n  "])
)
def test_base64_goes_however_it_is_broken(size, width, separator):
    code = base64.b64encode(np.random.default_rng(size).bytes(size)).decode()
    lines = separator.join(code[at : at + width] for at in range(0, len(code), width))
    assert previews.without_encoded(f'<a b="{lines}">c</a>') == '<a b="">c</a>'
