"""Stripping keeps only what is declared harmless. A marker is planted in every text field of every format."""

import gzip
import io
import json
import struct
import zipfile
from fractions import Fraction

import av
import nibabel
import nrrd
import numpy as np
import OpenEXR
import pydicom
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image, ImageCms, PngImagePlugin
from pydicom.datadict import DicomDictionary

import pellucid
from pellucid.formats.bitstreams.boxes import box
from pellucid.formats.keys import KEYS
from tests.formats.attaching import SCENE, views, with_segment
from tests.formats.files import (
    SRGB,
    WRITTEN,
    by_pillow,
    by_pydicom,
    by_tifffile,
    dicom_dataset,
    distance,
    encoded,
    opened,
    png_chunk,
    ramp,
    read,
    zipped,
)
from tests.formats.test_kept import clip

WORD = "ZEBEDEE"
MARK = WORD.encode()
GREY, COLOUR, VOLUME = ramp(16, 24), ramp(16, 24, 3), ramp(5, 16, 24, dtype=np.uint16)
PROFILE = SRGB.replace("built-in".encode("utf-16-be"), f"{WORD} ".encode("utf-16-be"))
XMP = b"<x>%b</x>" % MARK


def exif():
    tags = Image.Exif()
    tags.update(dict.fromkeys((269, 270, 271, 272, 305, 306, 315, 316, 33432), WORD))
    tags[0x8769], tags[0x8825] = {0x9286: MARK, 0x927C: MARK, 0xA430: WORD}, {0x1C: MARK}
    return tags


def photo(format, **options):
    return by_pillow(COLOUR, format, exif=exif(), xmp=XMP, icc_profile=PROFILE, **options)


def png():
    info = PngImagePlugin.PngInfo()
    info.add_text(WORD, WORD)
    info.add_itxt("Title", WORD, WORD, WORD)
    calibration = MARK + b"\0" + struct.pack(">iiBB", 0, 255, 0, 2) + MARK + b"\x000\x001"
    chunks = {b"prVw": MARK, b"pCAL": calibration, b"sPLT": MARK + b"\0\x08", b"gAMA": bytes(4) + MARK}
    data = photo("PNG", pnginfo=info)
    return data[:33] + b"".join(png_chunk(*each) for each in chunks.items()) + data[33:]


def text_tags(*codes):
    return [(code, "s", 0, WORD) for code in codes]


def tiff_pages():
    codes = (269, 271, 272, 285, 315, 316, 333, 337, 700, 33432, 33723, 34377, 34737, 42112, 65000)
    with tifffile.TiffWriter(file := io.BytesIO(), shaped=False) as tiff:
        for profile in (PROFILE, PROFILE + bytes(4)):
            tiff.write(
                COLOUR, description=WORD, software=WORD, iccprofile=profile, extratags=text_tags(*codes)
            )
    return file.getvalue()


def dng():
    texts = text_tags(271, 50708, 50735, 50931, 50932, 50934, 50936, 50942, 52526, 52551)
    blobs = [(code, "B", 7, MARK) for code in (50709, 50740, 50781, 50827, 51177)]
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (1, 0, 2, 1))]
    return by_tifffile(VOLUME[0], photometric="cfa", metadata=None, extratags=tags + texts + blobs)


def marked_dataset(*needed):
    """Every text attribute that the standard has, and a private one."""
    dataset = pydicom.Dataset()
    for tag, (kind, _, _, _, name) in DicomDictionary.items():
        if kind in ("AE", "CS", "LO", "LT", "PN", "SH", "ST", "UC", "UR", "UT") and tag >> 16 > 7:
            dataset.add_new(tag, kind, WORD) if name not in needed else None
    dataset.private_block(0x0029, WORD, create=True).add_new(1, "LO", WORD)
    return dataset


def dicom():
    needed = ("SpecificCharacterSet", "PhotometricInterpretation")
    dataset, group = dicom_dataset(VOLUME[:2], PixelSpacing=[0.5, 0.25]), pydicom.Dataset()
    dataset.update(marked_dataset(*needed))
    group.FrameContentSequence = dataset.VOILUTSequence = [marked_dataset(*needed)]
    dataset.PerFrameFunctionalGroupsSequence = [group, pydicom.Dataset()]
    dataset.ICCProfile, dataset.preamble = PROFILE, MARK.ljust(128)
    dataset.file_meta.SourceApplicationEntityTitle = WORD
    return by_pydicom(dataset)


def nifti(kind=nibabel.Nifti1Image):
    volume = kind(VOLUME.T, np.diag([1, 2, 3, 1]))
    for name in {"data_type", "db_name", "descrip", "aux_file", "intent_name", "unused_str"} & {
        *volume.header
    }:
        volume.header[name] = MARK
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension(6, MARK))
    return volume.to_bytes()


def by_nrrd():
    header = dict.fromkeys(("content", "sample units", WORD), WORD) | {"space": "left-posterior-superior"}
    header |= {name: [WORD] * 3 for name in ("labels", "units", "space units", "centerings")}
    nrrd.write(file := io.BytesIO(), VOLUME.T, header | {"space directions": np.diag([1.0, 2, 3])})
    return file.getvalue()


def by_astropy():
    cards = dict.fromkeys(
        ("OBJECT", "OBSERVER", "WCSNAME", "CUNIT1", "CTYPE2", "A_DMAX", "HISTORY", ""), WORD
    )
    header = fits.Header([*cards.items(), ("CRPIX1", 1.5, WORD), ("CTYPE1", "RA---TAN", WORD)])
    table = fits.BinTableHDU.from_columns([fits.Column(WORD, "E", array=[1])])
    fits.HDUList([fits.PrimaryHDU(VOLUME[0], header), table]).writeto(file := io.BytesIO())
    return file.getvalue()


def exr():
    planes = {name: GREY.astype("f4") for name in ("R", "G", "B", WORD, f"{WORD}.R")}
    header = dict.fromkeys(("owner", "comments", "view", "name", WORD), WORD) | {"multiView": [WORD, "left"]}
    OpenEXR.File(header, planes).write(file := io.BytesIO())
    return file.getvalue()


def ome_zarr():
    members = zipfile.ZipFile(io.BytesIO(encoded(pellucid.Image(VOLUME, "ZYX", (3, 2, 1)), format="zarr")[0]))
    files = {name: members.read(name) for name in members.namelist()}
    group = json.loads(files["zarr.json"])
    ome, marks = group["attributes"]["ome"], {"name": WORD, WORD: WORD}
    ome["omero"] = {"channels": [{"label": WORD, "color": WORD, "family": WORD}], **marks}
    scales = ome["multiscales"][0]
    for holder in (group["attributes"], ome, scales, scales["datasets"][0], scales["axes"][0]):
        holder |= marks
    scales["axes"][1]["unit"] = scales["type"] = WORD
    labels = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": marks})
    return zipped(files | {"zarr.json": json.dumps(group), "labels/zarr.json": labels})


def overwritten(data, *places):
    data = bytearray(data)
    for place in places:
        data[place : place + len(MARK)] = MARK
    return bytes(data)


def dpx():
    data = encoded(COLOUR, format="dpx")[0]
    head = overwritten(data[:1664] + bytes(400), 8, 36, 136, 160, 260, 460, 664, 820, 892, 1356, 1432, 1532)
    head = overwritten(head, 1556, 1588, 1644, 1664, 1680, 1732, 1764, 1864, 1972, 2048)
    return head[:4] + len(head).to_bytes(4, "little" if head[:1] == b"X" else "big") + head[8:] + data[1664:]


def mrc():
    data = overwritten(encoded(VOLUME, format="mrc")[0], 96, 112, 160, 224, 944)
    return data[:92] + (8).to_bytes(4, "little") + data[96:1024] + MARK + b"\0" + data[1024:]


def movie(container, codec, sound_codec):
    def described(output, video):
        output.metadata.update(
            dict.fromkeys(("title", "artist", "comment", "location", "service_name", "comment_by"), WORD)
        )
        sound = output.add_stream(
            sound_codec, 48000, {"strict": "experimental"}, layout="stereo", bit_rate=128_000
        )
        if sound_codec == "vorbis":
            sound.codec_context.open()
            sound.codec_context.extradata = with_comment(sound.codec_context.extradata)
        for stream in (video, sound):
            stream.metadata.update(dict.fromkeys(("title", "handler_name", "language", WORD), WORD))
        if container in ("matroska", "mov"):
            chapter = {
                "id": 1,
                "start": 0,
                "end": 99,
                "time_base": Fraction(1, 1000),
                "metadata": {"title": WORD},
            }
            output.set_chapters([chapter])
        if container == "matroska":
            output.add_attachment(WORD, "text/plain", MARK)
        silence = av.AudioFrame.from_ndarray(np.zeros((2, 4800), "f4"), "fltp", "stereo")
        silence.sample_rate, silence.pts = 48000, 0
        return lambda: [*sound.encode(silence), *sound.encode()]

    def captioned(packet):
        message, start = b"\xb5\0\x31GA94" + MARK, bytes(packet).rindex(b"\0\0\x01")
        return b"%b\0\0\x01\x06\x04%c%b\x80%b" % (
            bytes(packet)[:start],
            len(message),
            message,
            bytes(packet)[start:],
        )

    if codec == "libx264":  # Its lossy coding differs from run to run.
        return clip(container, codec, "yuv420p", {"threads": "1", "qp": "0"}, described, captioned)
    return clip(container, codec, "yuv420p", None, described)


def with_comment(headers):
    """Vorbis has three, and the second names the encoder."""
    comment = b"\x03vorbis\x07\0\0\0" + MARK + b"\0\0\0\0\x01"
    start = 3 + headers[1]
    return headers[:2] + bytes([len(comment)]) + headers[3:start] + comment + headers[start + headers[2] :]


PLANTED = {
    "jpeg": lambda: with_segment(photo("JPEG", comment=WORD), 0xED, b"Photoshop 3.0\0" + MARK) + MARK,
    "mpo": lambda: views(COLOUR, COLOUR, exif=exif(), xmp=XMP, icc_profile=PROFILE, comment=WORD),
    "png": png,
    "webp": lambda: photo("WEBP"),
    "avif": lambda: photo("AVIF"),
    "heic": lambda: encoded(read(photo("PNG")), format="heic")[0] + box(b"mpvd", MARK),
    "jxl": lambda: encoded(read(photo("PNG")), format="jxl")[0],
    "bmp": lambda: encoded(read(photo("PNG")), format="bmp")[0],
    "gif": lambda: by_pillow(GREY, "GIF", comment=WORD),
    "jpeg2000": lambda: by_pillow(GREY, "JPEG2000", comment=WORD) + box(b"xml ", XMP),
    "pnm": lambda: b"P5\n#%b\n24 16\n255\n" % MARK + GREY.tobytes(),
    "tiff": tiff_pages,
    "notes": lambda: by_tifffile(
        VOLUME, metadata={WORD: WORD, "unit": WORD, "sample_spacing": {"X": 2, "Y": 2}}
    ),
    "ome": lambda: by_tifffile(VOLUME, ome=True, metadata={"axes": "CYX", "Channel": {"Name": [WORD] * 5}}),
    "imagej": lambda: by_tifffile(
        VOLUME,
        imagej=True,
        metadata=dict.fromkeys(("unit", "tunit", "mode", "Info", WORD), WORD) | {"axes": "ZYX"},
    ),
    "dng": dng,
    "dicom": dicom,
    "nifti": nifti,
    "nifti-gz": lambda: gzip.compress(nifti(nibabel.Nifti2Image)),
    "nrrd": by_nrrd,
    "mgh": lambda: overwritten(encoded(VOLUME, format="mgh")[0], 100) + MARK,
    "mgz": lambda: gzip.compress(encoded(VOLUME, format="mgh")[0] + MARK),
    "mrc": mrc,
    "fits": by_astropy,
    "exr": exr,
    "hdr": lambda: encoded(COLOUR, format="hdr")[0].replace(b"\n", b"\n#%b\nGAMMA=%b\n" % (MARK, MARK), 1),
    "dpx": dpx,
    "zarr": ome_zarr,
    "zip": lambda: zipped({f"{WORD}/{WORD}{number}.{WORD}": photo("PNG") for number in range(11)}),
    "mp4": lambda: movie("mp4", "libx264", "aac"),
    "mov": lambda: movie("mov", "mpeg4", "aac"),
    "mkv": lambda: movie("matroska", "libx264", "aac"),
    "webm": lambda: movie("webm", "libvpx", "vorbis"),
    "avi": lambda: movie("avi", "mpeg4", "mp2"),
    "mpegts": lambda: movie("mpegts", "libx264", "aac"),
    "wmv": lambda: movie("asf", "wmv2", "wmav2"),
    "flv": lambda: movie("flv", "flv", "aac"),
    "mxf": lambda: movie("mxf", "mpeg2video", "pcm_s16le"),
}
# Their writers store no text.
WITHOUT_TEXT = ("npy", "pfm", "y4m", "mpeg", "h264")


def is_marked(data):
    """Also within compression, in any letter case, and in UTF-16."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return any(
                is_marked(name.encode()) or is_marked(archive.read(name)) for name in archive.namelist()
            )
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if data.startswith(b"\x89PNG"):
        data += opened(data).info.get("icc_profile", b"")
    return MARK in data.replace(b"\0", b"").upper()


@pytest.mark.parametrize("format", WITHOUT_TEXT)
def test_the_keys_of_formats_without_text_are_declared(format):
    assert read(encoded(ramp(32, 32, 3), format=format)[0]).metadata.keys() <= KEYS.keys()


def test_every_format_has_a_case():
    assert set(WRITTEN) - set(PLANTED) == set(WITHOUT_TEXT)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", PLANTED)
def test_no_marker_is_left_and_the_samples_are_the_same(kind):
    image = read(PLANTED[kind]())
    (kept, _), (bare, _) = encoded(image), encoded(image, strip_metadata=True)
    assert (is_marked(kept), is_marked(bare)) == (True, False)
    whole, output = read(kept), read(bare)
    assert distance(output.data, whole.data) == 0
    assert (output.spacing, output.value_range) == (whole.spacing, whole.value_range)
    np.testing.assert_array_equal(output.geometry.affine(), whole.geometry.affine())
    assert "sound" not in whole.metadata or output.metadata["sound"]
    assert image.metadata.keys() <= KEYS.keys()
    for format in ("tiff", "zarr", "zip"):
        assert not is_marked(encoded(image, format=format, strip_metadata=True)[0])


@pytest.mark.parametrize("kind", ["nifti", "nrrd", "fits", "mgh", "imagej"])
def test_a_map_is_stripped_too(kind):
    result = pellucid.enhance(read(PLANTED[kind]()), "steerable", sigma=3)
    assert not is_marked(encoded(result, "certainty", strip_metadata=True)[0])


def test_a_key_that_is_not_declared_reaches_no_writer(monkeypatch):
    seen = {}
    monkeypatch.setattr(
        "pellucid.formats.science.npy.write", lambda image, file: seen.update(image.metadata) or []
    )
    encoded(pellucid.Image(GREY, metadata={"new": WORD, "loop": 2}), format="npy", strip_metadata=True)
    assert ("new" in seen, seen["loop"]) == (False, 2)


def test_a_profile_loses_its_name_and_keeps_its_colours():
    profile = bytearray(PROFILE)
    red = profile.index(b"XYZ ", profile.index(b"XYZ ", 300) + 4)
    profile[red + 10] ^= 0x20
    left = opened(encoded(read(by_pillow(COLOUR, "PNG", icc_profile=bytes(profile))), strip_metadata=True)[0])
    before, after = (
        np.asarray(ImageCms.profileToProfile(Image.fromarray(SCENE), io.BytesIO(own), io.BytesIO(SRGB)))
        for own in (profile, left.info["icc_profile"])
    )
    assert (distance(before, SCENE) > 5, distance(before, after)) == (True, 0)


def test_dicom_keeps_how_it_is_shown():
    shown = {"WindowCenter": 40, "WindowWidth": 400, "ShutterShape": "CIRCULAR", "RadiusOfCircularShutter": 7}
    shown |= {"PresentationLUTShape": "INVERSE", "Modality": "CT", "RescaleType": "HU"}
    output = pydicom.dcmread(
        io.BytesIO(encoded(read(by_pydicom(dicom_dataset(GREY, **shown))), strip_metadata=True)[0])
    )
    assert {name: output.get(name) for name in shown} == shown
    assert (output.ImageType[2], output.PatientName) == ("AXIAL", "")


def test_fits_keeps_its_coordinates():
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [83.6, 22], [-0.01, 0.01]
    fits.PrimaryHDU(GREY, sky.to_header()).writeto(file := io.BytesIO())
    header = fits.getheader(io.BytesIO(encoded(read(file.getvalue()), strip_metadata=True)[0]))
    assert WCS(header, fix=False).pixel_to_world_values(3, 4) == sky.pixel_to_world_values(3, 4)
