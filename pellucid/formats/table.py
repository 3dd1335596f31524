"""Every format, and what it can hold."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Protocol, cast

from pellucid.errors import InvalidParameterError, MissingExtraError, describe_unknown
from pellucid.formats.contents import Contents, File
from pellucid.formats.lazy import LazyImage
from pellucid.image import Image


class Codec(Protocol):
    """A format's module."""

    def inspect(self, file: File, max_samples: int) -> Contents:
        """Read the header, decoding no samples."""

    def write(self, image: Image, file: File) -> list[str]:
        """Write an image that `fitting.fit` has prepared, and return warnings."""

    def write_lazily(self, lazy: LazyImage, file: File) -> list[str]:
        """The same, region by region. Only a format that works `in_regions` has it."""


@dataclass(frozen=True)
class Format:
    """One file format."""

    name: str
    title: str
    media_type: str
    #: The first is the one that is written.
    suffixes: tuple[str, ...]
    module: str
    #: The extra that it needs, and the package which that brings.
    needs: tuple[str, str] | None = None
    #: The depths, in bits, of the unsigned integers that other formats are converted to. None is any dtype.
    depths: tuple[int, ...] | None = None
    #: How many of the axes T and Z it has room for.
    stack_axes: int = 0
    #: Whether it takes any number of channels, and not just grey or colour.
    bands: bool = False
    #: The features and the keys of `Image.metadata` that it can store, separated by spaces.
    features: str = ""
    #: The greatest width or height.
    longest_side: int = 2**31 - 1

    @property
    def suffix(self) -> str:
        return self.suffixes[0]

    @property
    def available(self) -> bool:
        return self.needs is None or find_spec(self.needs[1]) is not None

    @property
    def is_clip(self) -> bool:
        return self.module == "video"

    @property
    def in_regions(self) -> bool:
        """Whether it can be written without holding all samples."""
        return self.module in ("tiff", "npy", "nifti", "mrc", "ome_zarr", "video")

    def holds(self, feature: str) -> bool:
        return feature in self.features.split()

    def require(self) -> None:
        """Say which extra to install, if the format needs one that is absent."""
        if self.needs is not None and not self.available:
            extra = self.needs[0]
            raise MissingExtraError(
                f"{self.title} files need the {extra!r} extra: pip install 'pellucid[{extra}]'."
            )

    def codec(self) -> Codec:
        self.require()
        return cast(Codec, import_module(f"pellucid.formats.{self.module}"))


def _video(name: str, title: str, media_type: str, *suffixes: str, features: str = "sound text") -> Format:
    features += " durations cicp resolution"
    return Format(
        name, title, media_type, suffixes, "video", ("video", "av"), (8,), 1, False, features, 16384
    )


_PHOTO = "icc exif xmp"
# fmt: off
_DECLARED = (
    Format("png", "PNG", "image/png", (".png", ".apng"), "png", depths=(1, 8, 16), stack_axes=1,
           features=f"{_PHOTO} alpha resolution durations text cicp png chunks"),
    Format("jpeg", "JPEG", "image/jpeg", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), "jpeg", depths=(8,),
           features=f"{_PHOTO} cmyk resolution photoshop comment", longest_side=65500),
    Format("tiff", "TIFF", "image/tiff", (".tif", ".tiff", ".btf"), "tiff", stack_axes=2, bands=True,
           features=f"{_PHOTO} alpha premultiplied cmyk lab inverted resolution iptc photoshop spacing "
           "nodata valid geotiff gdal imagej ome lut notes tiff_tags complex"),
    Format("webp", "WebP", "image/webp", (".webp",), "webp", depths=(8,), stack_axes=1,
           features=f"{_PHOTO} alpha durations only_colour", longest_side=16383),
    Format("gif", "GIF", "image/gif", (".gif",), "gif", depths=(8,), stack_axes=1,
           features="alpha durations comment", longest_side=65535),
    Format("bmp", "BMP", "image/bmp", (".bmp",), "bmp", depths=(1, 8), features="alpha resolution icc"),
    Format("avif", "AVIF", "image/avif", (".avif", ".avifs"), "avif", depths=(8, 10), stack_axes=1,
           features=f"{_PHOTO} alpha durations cicp", longest_side=32768),
    Format("jpeg2000", "JPEG 2000", "image/jp2", (".jp2", ".j2k", ".j2c", ".jpx", ".jpf"), "jpeg2000",
           depths=(8, 12, 16), features=f"{_PHOTO} alpha signed cmyk resolution jpeg2000"),
    Format("pnm", "PNM", "image/x-portable-anymap", (".pnm", ".pgm", ".ppm", ".pbm"), "pnm",
           depths=(1, 8, 10, 12, 14, 16), features="comment"),
    Format("pfm", "PFM", "image/x-portable-floatmap", (".pfm",), "pfm"),
    Format("npy", "NumPy", "application/x-npy", (".npy",), "npy", stack_axes=2, bands=True,
           features="complex"),
    Format("heic", "HEIC", "image/heic", (".heic", ".heif", ".hif"), "heic", ("heif", "pillow_heif"),
           depths=(8, 10), stack_axes=1, features=f"{_PHOTO} alpha premultiplied cicp", longest_side=16384),
    Format("nifti", "NIfTI", "application/x-nifti", (".nii",), "nifti", ("medical", "nibabel"),
           stack_axes=2, bands=True, features="spacing nifti"),
    Format("nifti-gz", "NIfTI", "application/gzip", (".nii.gz",), "nifti", ("medical", "nibabel"),
           stack_axes=2, bands=True, features="spacing nifti"),
    Format("dicom", "DICOM", "application/dicom", (".dcm", ".dicom"), "dicom", ("medical", "pydicom"),
           depths=(8, 16), stack_axes=1, features="spacing durations icc inverted signed dicom",
           longest_side=65535),
    Format("mrc", "MRC", "application/x-mrc", (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"), "mrc",
           ("mrc", "mrcfile"), stack_axes=2, bands=True, features="spacing mrc complex"),
    Format("zarr", "OME-Zarr", "application/zip", (".ome.zarr.zip", ".zarr.zip", ".ozx", ".zarr"), "ome_zarr",
           ("zarr", "zarr"), stack_axes=2, bands=True, features="spacing zarr channel_names complex"),
    Format("zip", "zip", "application/zip", (".zip",), "archive", stack_axes=2, bands=True),
    _video("mp4", "MP4", "video/mp4", ".mp4", ".m4v"),
    _video("mov", "QuickTime", "video/quicktime", ".mov"),
    _video("mkv", "Matroska", "video/x-matroska", ".mkv"),
    _video("webm", "WebM", "video/webm", ".webm"),
    _video("avi", "AVI", "video/x-msvideo", ".avi"),
    _video("mpegts", "MPEG-TS", "video/mp2t", ".ts", ".mts", ".m2ts"),
    _video("mpeg", "MPEG", "video/mpeg", ".mpg", ".mpeg", ".vob"),
    _video("y4m", "Y4M", "video/x-yuv4mpeg", ".y4m", features=""),
    _video("h264", "H.264", "video/h264", ".h264", ".264", features=""),
)
# fmt: on

FORMATS: Mapping[str, Format] = {entry.name: entry for entry in _DECLARED}
#: For tables. It is no image format, and so not among `FORMATS`.
JSON = Format("json", "JSON", "application/json", (".json",), "rows", bands=True)
_BY_SUFFIX = {suffix: entry for entry in (*_DECLARED, JSON) for suffix in entry.suffixes}


def find_format(name: str) -> Format:
    """The format of this name or suffix, in any letter case."""
    key = str(name).strip().lower().removeprefix(".")
    found = FORMATS.get(key) or _BY_SUFFIX.get(f".{key}")
    if found is None:
        raise InvalidParameterError(describe_unknown("format", str(name), FORMATS))
    return found


def format_for_path(path: str | os.PathLike[str]) -> Format | None:
    """The format that a file name's suffix asks for, if any."""
    name = os.fspath(path).lower()
    return next((entry for suffix, entry in _BY_SUFFIX.items() if name.endswith(suffix)), None)


def remains_clip(given: str, target: Format | None) -> bool:
    """Whether a file of the `given` format is a clip, and is written as one. None is its own format."""
    return FORMATS[given].is_clip and (target is None or target.is_clip)
