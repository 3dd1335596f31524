"""Every format, and what it can hold."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Protocol, cast

from pellucid.errors import InvalidParameterError, MissingExtraError, describe_unknown
from pellucid.formats.contents import Contents, File, Reading
from pellucid.formats.lazy import LazyImage
from pellucid.image import Image


class Codec(Protocol):
    """A format's module."""

    def inspect(self, file: File, reading: Reading) -> Contents:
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
    #: Its module's path under `formats`, as in "medical.nifti".
    home: str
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
    #: For one that is only read: the name of the format that its results get, and their suffix.
    written_as: tuple[str, str] | None = None

    @property
    def module(self) -> str:
        """The module's own name, which formats with one codec share."""
        return self.home.rpartition(".")[2]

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

    @property
    def reads_regions(self) -> bool:
        return self.in_regions or self.home.startswith("science.microscopes")

    def holds(self, feature: str) -> bool:
        return self.name in _MAPPED if feature == "sidecars" else feature in self.features.split()

    def require(self) -> None:
        """Say which extra to install, if the format needs one that is absent."""
        if self.needs is not None and not self.available:
            extra = self.needs[0]
            raise MissingExtraError(
                f"{self.title} files need the {extra!r} extra: pip install 'pellucid[{extra}]'."
            )

    def require_writable(self) -> None:
        self.require()
        if self.written_as:
            raise InvalidParameterError(
                f"{self.title} files are only read. Write {self.written_as[0]}, under a name that ends in "
                f"{self.written_as[1]}."
            )

    def codec(self) -> Codec:
        self.require()
        return cast(Codec, import_module(f"pellucid.formats.{self.home}"))


def _video(name: str, title: str, media_type: str, *suffixes: str, features: str = "sound text") -> Format:
    features += " durations cicp resolution quality series"
    return Format(
        name, title, media_type, suffixes, "video", ("video", "av"), (8,), 1, False, features, 16384
    )


def _microscope(name: str, title: str, package: str) -> Format:
    own = Format(name, title, "application/octet-stream", (f".{name}",), f"science.microscopes.{name}")
    return replace(own, needs=("microscopy", package), features="series", written_as=("tiff", ".ome.tif"))


_RAW_SUFFIXES = (
    ".nef .nrw .cr2 .cr3 .crw .arw .sr2 .raf .orf .rw2 .pef .srw .3fr .iiq .mrw .erf .kdc .dcr .raw"
)
# GDAL looks beside these for the files that place a map.
_MAPPED = ("png", "jpeg", "tiff", "webp", "gif", "bmp", "avif", "jpeg2000", "pnm", "heic", "exr", "jxl")
_PHOTO = "icc exif xmp"
_PLACE = "spacing origin directions"
_AFFINE = f"{_PLACE} patient"
# fmt: off
_DECLARED = (
    Format("png", "PNG", "image/png", (".png", ".apng"), "pictures.png", depths=(1, 8, 16), stack_axes=1,
           features=f"{_PHOTO} alpha resolution durations text cicp png chunks"),
    Format("jpeg", "JPEG", "image/jpeg", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), "pictures.jpeg",
           depths=(8,), features=f"{_PHOTO} cmyk resolution photoshop comment motion attached quality",
           longest_side=65500),
    Format("tiff", "TIFF", "image/tiff", (".tif", ".tiff", ".btf"), "pictures.tiff", stack_axes=2, bands=True,
           features=f"{_PHOTO} alpha premultiplied cmyk lab inverted resolution iptc photoshop spacing "
           "origin nodata valid geotiff gdal imagej ome lut notes tiff_tags complex "
           "channel_names instrument page_tags series quality"),
    Format("webp", "WebP", "image/webp", (".webp",), "pictures.webp", depths=(8,), stack_axes=1,
           features=f"{_PHOTO} alpha durations only_colour quality", longest_side=16383),
    Format("gif", "GIF", "image/gif", (".gif",), "pictures.gif", depths=(8,), stack_axes=1,
           features="alpha durations comment", longest_side=65535),
    Format("bmp", "BMP", "image/bmp", (".bmp",), "pictures.bmp", depths=(1, 8),
           features="alpha resolution icc"),
    Format("avif", "AVIF", "image/avif", (".avif", ".avifs"), "pictures.heif.avif", depths=(8, 10),
           stack_axes=1,
           features=f"{_PHOTO} alpha durations cicp attached series quality", longest_side=32768),
    Format("jpeg2000", "JPEG 2000", "image/jp2", (".jp2", ".j2k", ".j2c", ".jpx", ".jpf"),
           "pictures.jpeg2000",
           depths=(8, 12, 16), features=f"{_PHOTO} alpha signed cmyk resolution jpeg2000"),
    Format("pnm", "PNM", "image/x-portable-anymap", (".pnm", ".pgm", ".ppm", ".pbm"), "pictures.pnm",
           depths=(1, 8, 10, 12, 14, 16), features="comment series"),
    Format("pfm", "PFM", "image/x-portable-floatmap", (".pfm",), "pictures.pfm"),
    Format("npy", "NumPy", "application/x-npy", (".npy",), "science.npy", stack_axes=2, bands=True,
           features="complex"),
    Format("heic", "HEIC", "image/heic", (".heic", ".heif", ".hif"), "pictures.heif.heic",
           ("heif", "pillow_heif"), depths=(8, 10), stack_axes=1, longest_side=16384,
           features=f"{_PHOTO} alpha premultiplied cicp heic_clip attached series quality"),
    Format("nifti", "NIfTI", "application/x-nifti", (".nii",), "medical.nifti", ("medical", "nibabel"),
           stack_axes=2, bands=True, features=f"{_AFFINE} nifti maps"),
    Format("nifti-gz", "NIfTI", "application/gzip", (".nii.gz",), "medical.nifti", ("medical", "nibabel"),
           stack_axes=2, bands=True, features=f"{_AFFINE} nifti maps"),
    Format("dicom", "DICOM", "application/dicom", (".dcm", ".dicom"), "medical.dicom", ("medical", "pydicom"),
           depths=(8, 16), stack_axes=1, longest_side=65535,
           features="spacing patient durations icc inverted signed dicom series quality"),
    Format("mrc", "MRC", "application/x-mrc",
           (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".map.gz", ".mrc.gz"),
           "science.mrc", ("mrc", "mrcfile"), stack_axes=2, bands=True,
           features=f"{_PLACE} mrc complex"),
    Format("zarr", "OME-Zarr", "application/zip", (".ome.zarr.zip", ".zarr.zip", ".ozx", ".zarr"),
           "science.ome_zarr", ("zarr", "zarr"), stack_axes=2, bands=True,
           features=f"{_PLACE} zarr zarr_groups channel_names complex series"),
    Format("zip", "zip", "application/zip", (".zip",), "archive", stack_axes=2, bands=True,
           features="series quality"),
    Format("fits", "FITS", "application/fits", (".fits", ".fit", ".fts", ".fits.fz", ".fits.gz", ".fz"),
           "science.fits", ("fits", "astropy"), stack_axes=2, bands=True,
           features=f"{_PLACE} nodata fits series maps"),
    Format("nrrd", "NRRD", "application/x-nrrd", (".nrrd",), "medical.nrrd", ("medical", "nrrd"),
           stack_axes=2, bands=True, features=f"{_AFFINE} nrrd maps"),
    Format("mgh", "MGH", "application/x-mgh", (".mgh",), "medical.mgh", ("medical", "nibabel"),
           stack_axes=2, bands=True, features=f"{_AFFINE} mgh maps"),
    Format("mgz", "MGZ", "application/x-mgz", (".mgz",), "medical.mgh", ("medical", "nibabel"),
           stack_axes=2, bands=True, features=f"{_AFFINE} mgh maps"),
    Format("exr", "OpenEXR", "image/x-exr", (".exr",), "pictures.exr", ("exr", "OpenEXR"), bands=True,
           features="alpha premultiplied exr channel_names series"),
    Format("jxl", "JPEG XL", "image/jxl", (".jxl",), "pictures.jpegxl", depths=(8, 10, 12, 16), stack_axes=1,
           features=f"{_PHOTO} alpha premultiplied floats cicp durations quality"),
    Format("hdr", "Radiance HDR", "image/vnd.radiance", (".hdr", ".pic"), "pictures.radiance",
           features="radiance only_colour"),
    Format("dpx", "DPX", "image/x-dpx", (".dpx",), "pictures.dpx", ("video", "av"), depths=(8, 10, 12, 16),
           features="alpha dpx"),
    Format("dng", "DNG", "image/x-adobe-dng", (".dng",), "raw.dng", depths=(16,),
           features="exif xmp dng"),
    Format("raw", "camera raw", "application/octet-stream", (*_RAW_SUFFIXES.split(),), "raw.cameras",
           ("raw", "rawpy"), written_as=("dng", ".dng")),
    _microscope("czi", "CZI", "czifile"),
    _microscope("nd2", "ND2", "nd2"),
    _microscope("lif", "LIF", "liffile"),
    _video("mp4", "MP4", "video/mp4", ".mp4", ".m4v", ".3gp"),
    _video("mov", "QuickTime", "video/quicktime", ".mov"),
    _video("mkv", "Matroska", "video/x-matroska", ".mkv"),
    _video("webm", "WebM", "video/webm", ".webm"),
    _video("avi", "AVI", "video/x-msvideo", ".avi"),
    _video("mpegts", "MPEG-TS", "video/mp2t", ".ts", ".mts", ".m2ts"),
    _video("mpeg", "MPEG", "video/mpeg", ".mpg", ".mpeg", ".vob"),
    _video("mxf", "MXF", "application/mxf", ".mxf"),
    _video("dv", "DV", "video/dv", ".dv", ".dif", features="sound"),
    _video("wmv", "WMV", "video/x-ms-wmv", ".wmv", ".asf"),
    _video("flv", "FLV", "video/x-flv", ".flv"),
    _video("y4m", "Y4M", "video/x-yuv4mpeg", ".y4m", features=""),
    _video("h264", "H.264", "video/h264", ".h264", ".264", features=""),
)
# fmt: on

FORMATS: Mapping[str, Format] = {entry.name: entry for entry in _DECLARED}
RAW_FORMATS = ("dng", "raw")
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


def format_written_for(given: str) -> Format:
    """The format that the results of a file in the `given` one get."""
    own = FORMATS[given]
    return FORMATS[own.written_as[0]] if own.written_as else own
