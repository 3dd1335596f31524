"""The line on what was done: in every format with a place for it, once, and beside the user's own text."""

import gzip
import io
import json
import zipfile
from xml.etree import ElementTree

import av
import cv2
import mrcfile
import nibabel
import nrrd
import numpy as np
import OpenEXR
import pillow_heif
import pydicom
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, PngImagePlugin

import pellucid
from pellucid.formats import FORMATS
from pellucid.formats.history import LINE, line_for, split_line, with_line
from pellucid.pipeline.steps import Step
from tests.formats.files import WRITTEN, by_pillow, by_pydicom, by_tifffile, dicom_dataset, noisy, ramp

GREY, COLOUR = noisy(ramp(32, 48)), noisy(ramp(32, 48, 3))
REPORT = {"method": "auto", "version": "7.1.0", "noise": {"sigma": 12.345}, "warnings": []}
PLANNED = REPORT | {"plan": [{"method": "destripe", "params": {}}, {"method": "patch", "params": {}}]}
EXPECTED = "Restored by Pellucid 7.1.0 (destripe, patch; noise sigma 12.3)"
LONG = REPORT | {"plan": [{"method": name} for name in pellucid.methods()]}
OWN = "Taken by Ann"
WITHOUT_A_PLACE = ("bmp", "pfm", "npy", "mpegts", "mpeg", "y4m", "h264")
XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Label="%b"/>'
    b"</rdf:RDF></x:xmpmeta>"
) % OWN.encode()


def result_of(source, report=PLANNED):
    """Its samples are others than the input's, at no cost."""
    image = source if isinstance(source, pellucid.Image) else pellucid.read(source)
    data = image.data[::-1].copy()
    outputs = {"image": data, "certainty": np.ones(data.shape[:2], np.float32)}
    return pellucid.Result(outputs, report, source=image)


def written(given, name, **options):
    pellucid.write(given, file := io.BytesIO(), format=name, **options)
    return file.getvalue()


def fresh(name):
    frames = np.stack([COLOUR, COLOUR[::-1]])
    return pellucid.Image(frames, "TYXC") if FORMATS[name].is_clip else pellucid.Image(GREY, "YX")


def unpacked(data):
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return b"".join(map(archive.read, archive.namelist()))
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


def lines_in(data):
    data = unpacked(data)
    return set(
        LINE.findall(data.decode("latin-1")) + LINE.findall(data.replace(b"\0", b"").decode("latin-1"))
    )


def by_xmp(packet):
    descriptions = ElementTree.fromstring(packet).iterfind(".//{*}Description")
    return [text for each in descriptions for text in each.attrib.values() if text]


def pillow(path):
    with Image.open(path) as picture:
        picture.load()
        return picture


def clip_tags(path):
    with av.open(path) as container:
        assert len([*container.decode(video=0)]) == 2
        return [*container.metadata.values()]


def mrc_labels(path):
    assert mrcfile.validate(path, io.StringIO())
    with mrcfile.open(path) as file:
        return file.get_labels()


def nifti_texts(path):
    header = nibabel.load(path).header
    assert nibabel.load(path).get_fdata().size == GREY.size
    return [header["descrip"].item().decode(), *(each.content.decode() for each in header.extensions)]


def tiff_texts(path):
    with tifffile.TiffFile(path) as tiff:
        return [tag.value for tag in tiff.pages.first.tags if isinstance(tag.value, str)]


def fits_history(path):
    with fits.open(path) as units:
        units.verify("exception")
        return [*units[0].header["HISTORY"]]


def zarr_attributes(path):
    with zipfile.ZipFile(path) as archive:
        return [*json.loads(archive.read("zarr.json"))["attributes"].values()]


#: The texts that an independent reader finds.
TEXTS = {
    "png": lambda path: [*pillow(path).info.values()],
    "jpeg": lambda path: [body.decode() for kind, body in pillow(path).applist if kind == "COM"],
    "gif": lambda path: pillow(path).info["comment"].decode().splitlines(),
    "jpeg2000": lambda path: [pillow(path).info["comment"].decode()],
    "webp": lambda path: by_xmp(pillow(path).info["xmp"]),
    "avif": lambda path: by_xmp(pillow(path).info["xmp"]),
    "heic": lambda path: by_xmp(pillow_heif.open_heif(path).info["xmp"]),
    "tiff": tiff_texts,
    "dng": tiff_texts,
    "nifti": nifti_texts,
    "nifti-gz": nifti_texts,
    "dicom": lambda path: pydicom.dcmread(path).DerivationDescription.split(
        "; ", OWN in repr(path.read_bytes())
    ),
    "mrc": mrc_labels,
    "fits": fits_history,
    "nrrd": lambda path: [each for each in nrrd.read(str(path))[1].values() if isinstance(each, str)],
    "exr": lambda path: [each for each in OpenEXR.File(str(path)).header().values() if isinstance(each, str)],
    "zarr": zarr_attributes,
    **dict.fromkeys(("mp4", "mov", "mkv", "webm", "avi", "wmv", "flv", "mxf"), clip_tags),
}


@pytest.mark.parametrize("name", [name for name in WRITTEN if name not in WITHOUT_A_PLACE])
def test_a_result_has_one_line_however_often_it_is_restored(name, tmp_path):
    path = tmp_path / f"result{FORMATS[name].suffix}"
    path.write_bytes(once := written(result_of(fresh(name), REPORT), name))
    assert lines_in(once) == {"Restored by Pellucid 7.1.0 (auto; noise sigma 12.3)"}
    again = written(result_of(once, LONG), name)
    assert pellucid.write(result_of(again), path) == [] or name in ("gif", "hdr")
    assert lines_in(path.read_bytes()) == {EXPECTED}
    assert unpacked(path.read_bytes()).replace(b"\0", b"").count(b"by Pellucid") <= 1 + (name == "mov")
    if name in TEXTS:
        assert EXPECTED in TEXTS[name](path)
    elif name in ("pnm", "hdr"):
        assert cv2.imread(str(path), cv2.IMREAD_UNCHANGED).shape[:2] == GREY.shape
    assert not lines_in(written(result_of(once), name, strip_metadata=True))
    assert not lines_in(written(pellucid.read(once), name, strip_metadata=True))


def _png(path):
    (info := PngImagePlugin.PngInfo()).add_text("Pellucid", OWN)
    path.write_bytes(by_pillow(GREY, "PNG", pnginfo=info))


def _nifti(path):
    image = nibabel.Nifti1Image(GREY, np.eye(4))
    image.header["descrip"] = OWN
    image.to_filename(path)


def _mrc(path):
    with mrcfile.new(path, GREY.astype(np.float32)) as file:
        file.add_label(OWN)


def _dicom(path):
    dataset = dicom_dataset(GREY)
    dataset.DerivationDescription = OWN
    path.write_bytes(by_pydicom(dataset))


def _clip(path):
    with av.open(path, "w") as container:
        container.metadata["comment"] = OWN
        stream = container.add_stream("mpeg4", 25, width=48, height=32)
        for frame in (COLOUR, COLOUR[::-1].copy(), None):
            container.mux(stream.encode(frame if frame is None else av.VideoFrame.from_ndarray(frame)))


IN_USE = {
    "png": _png,
    "jpeg": lambda path: path.write_bytes(by_pillow(GREY, "JPEG", comment=OWN)),
    "gif": lambda path: path.write_bytes(by_pillow(GREY, "GIF", comment=OWN)),
    "webp": lambda path: path.write_bytes(by_pillow(COLOUR, "WEBP", xmp=XMP)),
    "avif": lambda path: path.write_bytes(by_pillow(COLOUR, "AVIF", xmp=XMP)),
    "tiff": lambda path: path.write_bytes(by_tifffile(GREY, software=OWN)),
    "nifti": _nifti,
    "mrc": _mrc,
    "dicom": _dicom,
    "fits": lambda path: fits.writeto(path, GREY, fits.Header([("HISTORY", OWN)])),
    **dict.fromkeys(("mp4", "mov", "mkv", "avi"), _clip),
}


@pytest.mark.parametrize("name", IN_USE)
def test_what_the_user_has_in_that_place_stays(name, tmp_path):
    IN_USE[name](path := tmp_path / f"file{FORMATS[name].suffix}")
    for report in (LONG, PLANNED):
        assert pellucid.write(result_of(path, report), path) == []
    texts = [line for text in TEXTS[name](path) for line in str(text).splitlines()]
    assert [text for text in texts if "by " in text and "mrcfile" not in text].count(OWN) == 1
    assert [text for text in texts if "Pellucid" in text] == [EXPECTED]


@pytest.mark.parametrize("name", ["png", "jpeg", "gif", "tiff", "webp", "jxl", "pnm"])
@pytest.mark.parametrize("other", ["png", "tiff", "webp", "bmp"])
def test_the_line_follows_a_conversion_and_is_no_metadata_that_could_be_lost(name, other):
    image = pellucid.read(written(result_of(pellucid.Image(COLOUR // 64 * 64, "YXC")), name))
    assert pellucid.write(image, file := io.BytesIO(), format=other) == []
    assert lines_in(file.getvalue()) == (set() if other == "bmp" else {EXPECTED})


def test_an_mrc_whose_labels_are_all_in_use_keeps_them(tmp_path):
    with mrcfile.new(path := tmp_path / "full.mrc", GREY.astype(np.float32)) as file:
        for number in range(9):
            file.add_label(f"step {number}")
        labels = file.get_labels()
    pellucid.write(result_of(path), path)
    assert mrc_labels(path) == labels


def test_an_unchanged_file_gets_no_line():
    for data in (by_pillow(GREY, "PNG"), written(result_of(fresh("png"), REPORT), "png")):
        assert written(pellucid.enhance(data, "fill"), "png") == data


def test_a_map_says_what_made_it():
    found = lines_in(written(result_of(fresh("png")), "tiff", output="certainty"))
    assert found == {EXPECTED.replace("Restored", "Measured")}


def test_the_line_holds_nothing_of_the_callers():
    steps = [Step.parse("deblur", {"psf": [[1]]}).account({}).as_json(), {"method": "/home/ann/x.png"}]
    report = {"steps": steps, "version": "ann's", "warnings": ["/home/ann"], "seconds": 1.5}
    assert line_for(report, is_map=False) == "Restored by Pellucid (deblur)"
    assert line_for({}, is_map=False) is None


@given(st.text(max_size=60), st.sampled_from(["\n", "; "]), st.none() | st.integers(60, 140))
def test_adding_the_line_loses_no_text_and_keeps_within_the_room(text, separator, room):
    once = with_line(text, line_for(LONG, is_map=False), separator, room)
    twice = with_line(once, EXPECTED, separator, room)
    assert split_line(once, separator)[0] == split_line(twice, separator)[0] == text
    assert max(len(once), len(twice)) <= (room or 1000)


@pytest.mark.parametrize("memory", [None, "410MB"])
def test_a_file_restored_whole_or_in_parts_tells_its_report(memory, tmp_path):
    tifffile.imwrite(source := tmp_path / "in.tif", noisy(ramp(512, 640)))
    report = pellucid.enhance_file(source, tmp_path / "out.tif", "steerable", memory=memory)
    assert ("parts" in report) == bool(memory)
    sigma = report["noise"]["sigma"]
    line = f"Restored by Pellucid {pellucid.__version__} (steerable; noise sigma {sigma:.3g})"
    assert line in tiff_texts(tmp_path / "out.tif")


def test_each_of_several_images_tells_its_own_noise(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "in.tif") as tiff:
        tiff.write(GREY, software=False)
        tiff.write(noisy(ramp(40, 40), sigma=20), software=False)
    pellucid.enhance_file(source, tmp_path / "out.tif", "steerable")
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        sigmas = [float(page.software.split()[-1][:-1]) for page in tiff.pages]
    assert sigmas == pytest.approx([8, 20], rel=0.25)
