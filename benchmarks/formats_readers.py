"""Readers that share no code with Pellucid's, for the sweep in `formats`.

Each is another library than the one that Pellucid decodes with, where one exists. HEIC, AVIF,
12-bit JPEG and DICOM's float samples have no second reader.
"""

import os
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import av
import cv2
import imagecodecs
import numpy as np
import pillow_heif
import png
import pydicom
import rasterio
import SimpleITK
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps, ImageSequence, UnidentifiedImageError

Array = NDArray[Any]

# Where things lie in the file, and which way up: these may change while the picture shows the same.
_LAYOUT_TAGS = {256, 257, 258, 259, 262, 266, 273, 274, 277, 278, 279, 284, 34665, 34853, 40962, 40963, 40965}
_DICOM_TAGS = re.compile(
    r"0010\||0018\||0008\|00(16|20|60)|0020\|00(0d|13|32|37|52)|0028\|(0030|010[013]|0120|105)"
)


@dataclass
class View:
    """A file as another program sees it."""

    #: (frames, Y, X, channels), as displayed.
    samples: Array
    metadata: dict[str, Any] = field(default_factory=dict)


def _frames(frames: Any) -> Array:
    return np.stack([np.atleast_3d(np.asarray(frame)) for frame in frames])


def _photo_metadata(path: Path) -> dict[str, Any]:
    with Image.open(path) as opened:
        opened.load()
        exif, info = opened.getexif(), dict(opened.info)
        if opened.format == "JPEG2000":
            info.pop("comment", None)  # The encoder's name.
        tags: dict[Any, Any] = {
            **exif,
            **exif.get_ifd(ExifTags.IFD.Exif),
            "GPS": exif.get_ifd(ExifTags.IFD.GPSInfo),
        }
        is_animated = opened.format != "MPO" and getattr(opened, "n_frames", 1) > 1
        frames = ImageSequence.Iterator(opened) if is_animated else ()
        return {
            "EXIF": {code: repr(value) for code, value in tags.items() if code not in _LAYOUT_TAGS},
            "XMP": bool(info.get("xmp")),
            "dpi": sorted(round(float(value)) for value in info.get("dpi", ())),
            "aspect": len(set(info.get("aspect", ()))) > 1 and info["aspect"],
            "text": getattr(opened, "text", None),
            "timing": [(frame.load(), frame.info.get("duration"))[1] for frame in frames],
            "loop": info.get("loop") if is_animated else None,
            **{key: info.get(key) for key in ("icc_profile", "gamma", "chromaticity", "comment")},
        }


def _upright(samples: Array, path: Path) -> Array:
    """Pillow turns a picture of indices, which then picks the samples."""
    _, height, width, _ = samples.shape
    with Image.open(path) as opened:
        indices = Image.fromarray(np.arange(height * width, dtype=np.int32).reshape(height, width))
        indices.getexif()[ExifTags.Base.Orientation] = opened.getexif().get(ExifTags.Base.Orientation, 1)
    return samples.reshape(len(samples), height * width, -1)[:, np.asarray(ImageOps.exif_transpose(indices))]


def _with_pypng(path: Path) -> View:
    reader = png.Reader(bytes=path.read_bytes())
    reader.preamble()
    reader.sbit = None  # It would drop the bits that the file calls insignificant.
    width, height, rows, info = reader.asDirect()
    samples = np.array(list(rows), "u2" if info["bitdepth"] > 8 else "u1").reshape(1, height, width, -1)
    return View(_upright(samples, path), {**_photo_metadata(path), "bits": info["bitdepth"]})


def _with_pillow(path: Path) -> View:
    try:
        with Image.open(path) as opened:
            return View(_frames([ImageOps.exif_transpose(opened)]), _photo_metadata(path))
    except UnidentifiedImageError:
        return View(_frames([imagecodecs.jpeg8_decode(path.read_bytes())]))


def _with_opencv(path: Path) -> View:
    _, frames = cv2.imreadmulti(str(path), flags=cv2.IMREAD_UNCHANGED)
    samples = _frames(frames)
    samples = samples[..., [2, 1, 0, 3][: samples.shape[-1]]] if samples.shape[-1] > 2 else samples
    head = path.read_bytes()[:32]
    if head[:2] == b"BM" and head[28] == 16:  # OpenCV pads 5 and 6 bits with zeros, so white is not white.
        bits = np.array([5, 6 if head[30] else 5, 5])
        samples = ((samples >> 8 - bits) * 255 // (2**bits - 1)).astype(np.uint8)
    return View(_upright(samples, path), _photo_metadata(path))


def _gif(path: Path) -> View:
    with av.open(path, metadata_errors="replace") as container:
        samples = _frames(frame.to_ndarray(format="rgba") for frame in container.decode(video=0))
    return View(samples, _photo_metadata(path))


def _avif(path: Path) -> View:
    metadata, samples = _photo_metadata(path), np.atleast_3d(imagecodecs.avif_decode(path.read_bytes()))
    with av.open(path, metadata_errors="replace") as container:
        context = container.streams.video[0].codec_context
        is_wide = context.color_primaries > 2
        metadata["colour"] = (context.color_primaries, context.color_trc) if is_wide else None
    return View(_upright(samples.reshape(-1, *samples.shape[-3:]), path), metadata)


def _heic(path: Path) -> View:
    pillow_heif.register_heif_opener()
    opened = pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    metadata = {**_photo_metadata(path), "bits": opened.info["bit_depth"], "timing": None}
    return View(_frames([opened]), metadata)


def _with_gdal(path: Path) -> View:
    with rasterio.open(path) as first:
        names = sorted(first.subdatasets, key=lambda name: int(name.split(":")[1])) or [path]
        tags = {key.removeprefix("TIFFTAG_"): value for key, value in first.tags().items()}
        description = tags.get("IMAGEDESCRIPTION", "")
        has_resolution = tags.get("RESOLUTIONUNIT", "1")[0] != "1" and tags.get("XRESOLUTION") != "0"
        is_packed = first.colorinterp[0].name != "palette"
        metadata = {
            "georeferencing": (first.crs, first.transform, repr(first.nodata)),
            "ICC": first.tags(ns="COLOR_PROFILE").get("SOURCE_ICC_PROFILE"),
            "bits": is_packed and first.tags(1, ns="IMAGE_STRUCTURE").get("NBITS"),
            "white": first.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE"),
            "alpha": [kind.name for kind in first.colorinterp].count("alpha"),
            "description": _gist(description),
            "resolution": has_resolution and tags.get("XRESOLUTION"),
            **{key: tags.get(key) for key in ("ARTIST", "DATETIME", "COPYRIGHT", "DOCUMENTNAME")},
        }
    return View(_frames(_gdal_page(name, "ImageJ" in description) for name in names), metadata)


def _gist(description: str) -> object:
    """What a TIFF's description says, however it is spelt."""
    if "<OME" in description:
        return sorted(re.findall(r'\b(?:\w*Size\w+|Type|DimensionOrder|Name)="[^"]*"', description))
    if shape := re.search(r'shape(?:=\(|": \[)([\d, ]+)', description):
        return shape[1].replace(" ", "")
    return description


def _gdal_page(name: str | Path, is_imagej: bool) -> Array:
    with rasterio.open(name) as page:
        structure = page.tags(ns="IMAGE_STRUCTURE")
        is_coloured = page.colorinterp[0].name == "palette" and any(
            len(set(colour[:3])) > 1 for colour in page.colormap(1).values()
        )
        # GDAL would turn CMYK into RGB, and it narrows a palette's 16 bits differently from other readers.
        if structure.get("SOURCE_COLOR_SPACE") == "CMYK":
            return np.asarray(Image.open(name))
        if is_coloured and not is_imagej:
            return np.asarray(Image.open(name).convert("RGB"))
        return np.asarray(page.read()).transpose(1, 2, 0)


def _with_itk(path: Path) -> View:
    if b"\xe0\x7f\x08\0OF" in path.read_bytes():  # DICOM's float samples, which ITK refuses.
        dataset = pydicom.dcmread(path)
        return View(_frames([dataset.pixel_array]), {"groups": dataset.get("SharedFunctionalGroupsSequence")})
    image = SimpleITK.ReadImage(path)
    samples = SimpleITK.GetArrayFromImage(image).reshape(
        -1, *image.GetSize()[1::-1], image.GetNumberOfComponentsPerPixel()
    )
    is_dicom = image.HasMetaDataKey("0008|0016")
    stated = {
        key: image.GetMetaData(key).strip()
        for key in image.GetMetaDataKeys()
        if not is_dicom or _DICOM_TAGS.match(key)
    }
    if is_dicom and "MONOCHROME1" in path.read_bytes().decode("latin-1"):  # ITK turns it into MONOCHROME2.
        samples = 2 ** int(stated["0028|0101"]) - 1 - samples
    if image.HasMetaDataKey("3004|000e"):  # A dose grid's scale, which ITK leaves to the caller.
        samples = samples * float(image.GetMetaData("3004|000e"))
    return View(
        samples, {"geometry": (image.GetOrigin(), image.GetSpacing(), image.GetDirection()), **stated}
    )


def _video(path: Path) -> View:
    capture, frames = cv2.VideoCapture(str(path)), []
    while (grabbed := capture.read())[0]:
        frames.append(grabbed[1][..., ::-1])
    names = ("FPS", "SAR_NUM", "SAR_DEN", "FOURCC", "CODEC_PIXEL_FORMAT")
    metadata: dict[str, Any] = {
        name: round(capture.get(getattr(cv2, f"CAP_PROP_{name}")), 2) for name in names
    }
    with av.open(path, metadata_errors="replace") as container:
        metadata["sound"] = [stream.codec_context.name for stream in container.streams.audio]
        metadata["interlaced"] = next(container.decode(video=0)).interlaced_frame
    return View(_frames(frames), metadata)


_READERS: dict[str, Callable[[Path], View]] = {
    "png": _with_pypng,
    "jpeg": _with_pillow,
    "jpeg2000": _with_pillow,
    "tiff": _with_gdal,
    "gif": _gif,
    "avif": _avif,
    "heic": _heic,
    "npy": lambda path: View(np.load(path)),
    **dict.fromkeys(("webp", "bmp", "pnm", "pfm"), _with_opencv),
    **dict.fromkeys(("nifti", "nifti-gz", "dicom"), _with_itk),
}


def view(path: Path, format: str) -> View:
    os.environ["ITK_NIFTI_SFORM_PERMISSIVE"] = "TRUE"  # Sheared affines are ordinary.
    SimpleITK.ProcessObject.SetGlobalWarningDisplay(False)
    with warnings.catch_warnings(action="ignore"):
        return _READERS.get(format, _video)(path)
