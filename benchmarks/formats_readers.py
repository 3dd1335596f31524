"""Readers that share no code with Pellucid's, for the sweep in `formats`.

Each is another library than the one that Pellucid decodes with, where one exists. HEIC, AVIF,
12-bit JPEG, DICOM's float samples and the microscope makers' files have no second reader.
"""

import json
import os
import re
import shutil
import subprocess
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import av
import cv2
import imagecodecs
import nibabel
import numpy as np
import pillow_heif
import png
import pydicom
import rasterio
import rawpy
import SimpleITK
import tifffile
from astropy.io import fits
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps, ImageSequence, UnidentifiedImageError

import pellucid

Array = NDArray[Any]

# Where things lie in the file, and which way up: these may change while the picture shows the same.
_LAYOUT_TAGS = {256, 257, 258, 259, 262, 266, 273, 274, 277, 278, 279, 284, 34665, 34853, 40962, 40963, 40965}
_WRITABLE = ("LZW", "DEFLATE", "ZSTD", "PACKBITS", "LERC", "LERC_DEFLATE", "LERC_ZSTD")
_FITS_LAYOUT = re.compile(r"BITPIX|BSCALE|BZERO|BLANK|HISTORY|CHECKSUM|DATA(SUM|MIN|MAX)|EXTEND|[PG]COUNT|$")
_PROBED = "stream=codec_type,codec_name,color_range,color_transfer,closed_captions:stream_tags=title,language"
_PROBED += ":stream_side_data=side_data_type:frame_side_data=side_data_type:chapter_tags:format_tags"
_DICOM_TAGS = re.compile(
    r"0010\||0018\||0008\|00(16|20|60)|0020\|00(0d|13|32|37|52)|0028\|(0030|010[013]|0120|105)"
)
# Before version 19, PyAV must be told not to fail on a tag that is not UTF-8.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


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
    return View(samples) if head[:2] == b"#?" else View(_upright(samples, path), _photo_metadata(path))


def _gif(path: Path) -> View:
    with av.open(path, **_ANY_TAGS) as container:
        samples = _frames(frame.to_ndarray(format="rgba") for frame in container.decode(video=0))
    return View(samples, _photo_metadata(path))


def _avif(path: Path) -> View:
    metadata, samples = _photo_metadata(path), np.atleast_3d(imagecodecs.avif_decode(path.read_bytes()))
    with av.open(path, **_ANY_TAGS) as container:
        context = container.streams.video[0].codec_context
        is_wide = context.color_primaries > 2
        metadata["colour"] = (context.color_primaries, context.color_trc) if is_wide else None
    return View(_upright(samples.reshape(-1, *samples.shape[-3:]), path), metadata)


def _heic(path: Path) -> View:
    pillow_heif.register_heif_opener()
    opened = pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    metadata = {**_photo_metadata(path), "bits": opened.info["bit_depth"], "timing": None}
    is_stack = len({each.size for each in opened}) == 1 and b"grpl" not in path.read_bytes()[:65536]
    return View(
        _frames(opened if is_stack else [opened]),
        metadata | _clip_in(path),
    )


def _clip_in(path: Path) -> dict[str, Any]:
    """A motion photo's clip, or the number of frames in a burst's track."""
    if b"moov" not in (data := path.read_bytes()) or b"mpvd" in data:
        return {"clip": data.partition(b"mpvd")[2]}
    with av.open(path) as container:
        track = max(container.streams.video, key=lambda stream: stream.frames)
        return {"burst": sum(1 for _ in container.decode(track))}


def _tiff(path: Path) -> View:
    """GDAL takes every page for a frame, so tifffile's own idea of the images judges a microscope's file."""
    with tifffile.TiffFile(path) as tiff:
        if not (tiff.is_ome or tiff.is_lsm or tiff.is_qpi or tiff.is_tvips or tiff.pages.first.subifds):
            return _with_gdal(path)
        if link := re.search(r'<BinaryOnly [^>]*MetadataFile="([^"]*)"', tiff.ome_metadata or ""):
            return _tiff(path.with_name(link[1]))
        own = [each for each in tiff.series if any(page and page.parent is tiff for page in each)]
        series = own[0] if tiff.is_ome else max(own, key=lambda each: each.size)
        samples = series.asarray()
        samples = samples.take(0, series.axes.index("R")) if "R" in series.axes else samples
        samples = np.moveaxis(samples, -3, -1) if series.axes.endswith("SYX") else samples
        sizes = dict(zip(series.axes, series.shape, strict=True))
        shape = (-1, sizes["Y"], sizes["X"], sizes.get("S", 1))
        samples = samples.reshape(shape)[
            [page is not None for page in series] if None in list(series) else ...
        ]
        image = re.search(r"<(\w+:)?Image .*?</(\w+:)?Image>", tiff.ome_metadata or "", re.DOTALL)
        names = re.findall(
            r'(?:PhysicalSize\w+|TimeIncrement|Name)="[^"]*"',
            image[0].partition("<Pixels")[2] if image else "",
        )
        return View(samples, {"OME": sorted(name for name in names if "ome.tif" not in name)})


def _fits(path: Path) -> View:
    """GDAL's wheels lack FITS, so this is astropy again, but with its own scaling."""
    with fits.open(path) as units:
        images = [unit for unit in units if unit.is_image and len(unit.shape) > 1 and min(unit.shape)]
        unit = next((each for each in images if each.name == "SCI"), images[0])
        cards = {key: repr(value) for key, value in unit.header.items() if not _FITS_LAYOUT.match(key)}
        return View(np.array(unit.data).reshape(-1, *unit.shape[-2:], 1), {**cards, "units": len(units)})


def _by_ffmpeg(path: Path) -> View:
    """For EXR and DPX, which FFmpeg decodes by itself."""
    with av.open(path) as container:
        frame = next(container.decode(video=0))
    count, bits = len(frame.format.components), frame.format.components[0].bits
    order, kind = "<>"[frame.format.is_big_endian], "uf"["f" in frame.format.name]
    dtype = f"{order}{kind}{-(-bits // 8)}"
    planes = [np.frombuffer(memoryview(each), dtype).reshape(frame.height, -1) for each in frame.planes]
    if len(planes) == 1:
        return View(planes[0][:, : frame.width * count].reshape(1, frame.height, frame.width, count))
    return View(np.dstack([planes[index][:, : frame.width] for index in (2, 0, 1, 3)[:count]])[None])


def _raw(path: Path) -> View:
    try:
        raw: Any = rawpy.imread(str(path))
        is_mosaic = raw.raw_pattern is not None
        told = {
            "filters": [raw.color_desc[index] for index in raw.raw_pattern.ravel()] if is_mosaic else "none",
            "white": raw.white_level,
        }
        # LibRaw gives full colours a fourth plane. It is judged too, unless it is empty.
        samples = np.atleast_3d(raw.raw_image_visible)
        samples = samples if is_mosaic or samples[..., 3:].any() else samples[..., :3]
        return View(samples[None].copy(), told | {"black": raw.black_level_per_channel})
    except rawpy.LibRawFileUnsupportedError:
        return _tiff(path)


def _with_nibabel(path: Path) -> View:
    image: Any = nibabel.load(path)
    return View(
        np.asarray(image.dataobj).T.reshape(-1, *image.shape[1::-1], 1), {"affine": image.affine.tolist()}
    )


def _itself(path: Path) -> View:
    return View(planes_of(pellucid.read(path)))


def planes_of(image: pellucid.Image) -> Array:
    """As (frames, Y, X, channels). A channel that comes before Y is a frame."""
    return image.data.reshape(
        -1,
        *image.data.shape[str(image.axes or "YX").index("Y") - len(image.axes or "YX") :][:2],
        image.data.shape[-1] if str(image.axes).endswith("C") else 1,
    )


def _with_gdal(path: Path) -> View:
    with rasterio.open(path) as first:
        names = sorted(first.subdatasets, key=lambda name: int(name.split(":")[1])) or [path]
        tags = {key.removeprefix("TIFFTAG_"): value for key, value in first.tags().items()}
        description = tags.get("IMAGEDESCRIPTION", "")
        has_resolution = tags.get("RESOLUTIONUNIT", "1")[0] != "1" and tags.get("XRESOLUTION") != "0"
        structure = first.tags(ns="IMAGE_STRUCTURE")
        is_packed = first.colorinterp[0].name != "palette"
        metadata = {
            "georeferencing": (first.crs, first.transform),
            "GDAL_NODATA": first.nodata is not None and repr(first.nodata),
            "ICC": first.tags(ns="COLOR_PROFILE").get("SOURCE_ICC_PROFILE"),
            "bits": is_packed and first.tags(1, ns="IMAGE_STRUCTURE").get("NBITS"),
            "white": first.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE"),
            "alpha": [kind.name for kind in first.colorinterp].count("alpha"),
            "description": _gist(description),
            "layout": structure.get("LAYOUT"),
            "tiles": first.profile.get("tiled") and first.block_shapes,
            "overviews": first.overviews(1),
            "compression": structure.get("COMPRESSION")
            if structure.get("COMPRESSION") in _WRITABLE
            else None,
            "resolution": has_resolution and tags.get("XRESOLUTION"),
            **{key: tags.get(key) for key in ("ARTIST", "DATETIME", "COPYRIGHT", "DOCUMENTNAME")},
        }
    pages = [_gdal_page(name, "ImageJ" in description) for name in names]
    main = max(pages, key=lambda page: page.nbytes)  # Pages of other sizes or types are other images.
    return View(
        _frames(page for page in pages if (page.shape, page.dtype) == (main.shape, main.dtype)), metadata
    )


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
            numbered = re.fullmatch(r"GTIFF_DIR:(\d+):(.*)", str(name))
            picture = Image.open(numbered[2] if numbered else name)
            picture.seek(int(numbered[1]) - 1 if numbered else 0)
            colours = np.asarray(picture.convert("RGB"))
            return colours if page.nodata is None else np.dstack([colours, page.read_masks(1)])
        return np.asarray(page.read()).transpose(1, 2, 0)


def _dicom(path: Path) -> View:
    """ITK knows one rescale for all frames, and gives a palette only to the first."""
    dataset = pydicom.dcmread(path, force=True)
    groups, is_palette = (
        dataset.get("PerFrameFunctionalGroupsSequence"),
        "PALETTE" in dataset.get("PhotometricInterpretation", ""),
    )
    if dataset.get("NumberOfFrames", 1) in (1, None) or not (
        is_palette or (groups and "PixelValueTransformationSequence" in groups[0])
    ):
        return _with_itk(path)
    if is_palette:
        return View(pydicom.pixels.processing.apply_color_lut(dataset.pixel_array, dataset))
    frames = zip(
        dataset.pixel_array, (group.PixelValueTransformationSequence[0] for group in groups), strict=True
    )
    return View(
        _frames(frame * float(own.RescaleSlope) + float(own.RescaleIntercept) for frame, own in frames)
    )


def _with_itk(path: Path) -> View:
    if b"\xe0\x7f\x08\0OF" in path.read_bytes():  # DICOM's float samples, which ITK refuses.
        dataset = pydicom.dcmread(path)
        return View(_frames([dataset.pixel_array]), {"groups": dataset.get("SharedFunctionalGroupsSequence")})
    image = SimpleITK.ReadImage(path, imageIO="MRCImageIO" * (path.suffix == ".map"))
    samples = SimpleITK.GetArrayFromImage(image).reshape(
        -1, *image.GetSize()[1::-1], image.GetNumberOfComponentsPerPixel()
    )
    is_dicom = image.HasMetaDataKey("0008|0016")
    stated = {
        key: image.GetMetaData(key).strip()
        for key in image.GetMetaDataKeys()
        if (_DICOM_TAGS.match(key) if is_dicom else key != "vox_offset")  # An extension moves the samples.
    }
    if is_dicom:  # What a derived image may not have is kept where the standard puts removed attributes.
        for change in pydicom.dcmread(path, stop_before_pixels=True, force=True).get(
            "OriginalAttributesSequence", ()
        ):
            for element in change.ModifiedAttributesSequence[0]:
                if _DICOM_TAGS.match(key := f"{element.tag.group:04x}|{element.tag.element:04x}"):
                    stated.setdefault(key, str(element.value))
    if is_dicom and "MONOCHROME1" in path.read_bytes().decode("latin-1"):  # ITK turns it into MONOCHROME2.
        samples = 2 ** int(stated["0028|0101"]) - 1 - samples
    if image.HasMetaDataKey("3004|000e"):  # A dose grid's scale, which ITK leaves to the caller.
        samples = samples * float(image.GetMetaData("3004|000e"))
    return View(
        samples, {"geometry": (image.GetOrigin(), image.GetSpacing(), image.GetDirection()), **stated}
    )


def _video(path: Path) -> View:
    capture, frames = cv2.VideoCapture(str(path)), list[Array]()
    while (grabbed := capture.read())[0]:
        frames.append(grabbed[1][..., ::-1])
    names = ("SAR_NUM", "SAR_DEN", "FOURCC", "CODEC_PIXEL_FORMAT")
    metadata: dict[str, Any] = {
        name: round(capture.get(getattr(cv2, f"CAP_PROP_{name}")), 2) for name in names
    }
    with av.open(path, **_ANY_TAGS) as container:
        metadata["sound"] = [stream.codec_context.name for stream in container.streams.audio]
        decoded = list(container.decode(video=0))
        metadata["interlaced"] = decoded[0].interlaced_frame
        metadata["times"] = [round((frame.time or 0) - (decoded[0].time or 0), 2) for frame in decoded]
        # OpenCV would convert HDR's colours for the screen. As it does, FFmpeg is to repeat the chroma.
        if decoded[0].color_trc > 15 and shutil.which("ffmpeg"):
            options = "-v quiet -vsync 0 -sws_flags neighbor+full_chroma_int -f rawvideo -pix_fmt rgb24 -"
            plain = subprocess.check_output(["ffmpeg", "-i", path, *options.split()])
            frames = [*np.frombuffer(plain, "u1").reshape(-1, *frames[0].shape)]
    return View(_frames(frames), metadata | probed(path))


def probed(path: Path) -> dict[str, Any]:
    """What the command ffprobe finds, if it is installed."""
    if not shutil.which("ffprobe"):
        return {}
    command = ["ffprobe", "-v", "quiet", "-of", "json", "-read_intervals", "%+1", "-show_entries", _PROBED]
    found = json.loads(subprocess.check_output([*command, path]))
    streams = [stream for stream in found["streams"] if stream["codec_type"] != "data"]
    holders = [*streams, *found.get("frames", ())]
    kinds = {
        each.get("side_data_type", "") for holder in holders for each in holder.get("side_data_list", ())
    }
    told: dict[str, Any] = {
        kind: True for kind in kinds if re.search("DOVI|Dolby|Mastering|light level|Captions", kind)
    }
    told |= {
        key.lower(): text
        for key, text in found["format"].get("tags", {}).items()
        if not re.search("brand|version|encoder|software", key, re.I)
    }
    for number, stream in enumerate(sorted(streams, key=lambda stream: stream["codec_type"])):
        told |= {
            f"{key} {number}": value
            for key, value in (stream | stream.get("tags", {})).items()
            if isinstance(value, str | int) and value != "und"
        }
    return told | {"chapters": found.get("chapters")}


def dicom_errors(path: Path) -> set[str]:
    """What the command dciodvfy objects to, if it is installed."""
    if not shutil.which("dciodvfy"):
        return set()
    told = subprocess.run(["dciodvfy", path], capture_output=True, check=False).stderr.decode("latin-1")
    return {line for line in told.splitlines() if line.startswith("Error")}


_READERS: dict[str, Callable[[Path], View]] = {
    "png": _with_pypng,
    "jpeg": _with_pillow,
    "jpeg2000": _with_pillow,
    "tiff": _tiff,
    "fits": _fits,
    "dicom": _dicom,
    "mgz": _with_nibabel,
    **dict.fromkeys(("exr", "dpx"), _by_ffmpeg),
    **dict.fromkeys(("raw", "dng"), _raw),
    **dict.fromkeys(("czi", "nd2", "lif", "zip", "jxl"), _itself),
    "gif": _gif,
    "avif": _avif,
    "heic": _heic,
    "npy": lambda path: View(np.load(path)),
    **dict.fromkeys(("webp", "bmp", "pnm", "pfm", "hdr"), _with_opencv),
    **dict.fromkeys(("nifti", "nifti-gz", "nrrd", "mrc"), _with_itk),
}


def view(path: Path, format: str) -> View:
    os.environ["ITK_NIFTI_SFORM_PERMISSIVE"] = "TRUE"  # Sheared affines are ordinary.
    SimpleITK.ProcessObject.SetGlobalWarningDisplay(False)
    with warnings.catch_warnings(action="ignore"):
        return _READERS.get(format, _video)(path)
