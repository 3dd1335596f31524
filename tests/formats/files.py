"""Making small files, and sending them through Pellucid."""

import io
import struct
import zipfile
import zlib

import numpy as np
import pydicom
import tifffile
from PIL import Image, ImageCms

import pellucid
from pellucid import formats
from pellucid.formats.keys import KEYS

# DV has only its own sizes.
WRITTEN = [name for name, format in formats.FORMATS.items() if not format.written_as and name != "dv"]
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def ramp(*shape, dtype=np.uint8, top=None):
    """Smooth, and different along every axis, so that no turn or swap leaves it as it was."""
    grids = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    values = sum((axis + 1) * grid for axis, grid in enumerate(grids)) / sum(range(len(shape) + 1))
    top = top or (1 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max)
    return (values * top).astype(dtype)


def scattered(*shape, dtype=np.uint8, seed=0):
    """Any values that the dtype holds."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "bf":
        return (rng.normal(size=shape) * 100).astype(dtype) if dtype.kind == "f" else rng.random(shape) > 0.5
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def noisy(clean, sigma=8, seed=0):
    values = clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)
    if clean.dtype.kind != "f":
        values = values.round().clip(np.iinfo(clean.dtype).min, np.iinfo(clean.dtype).max)
    return values.astype(clean.dtype)


def by_pillow(picture, format, **options):
    file = io.BytesIO()
    (Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture).save(file, format, **options)
    return file.getvalue()


def animation(frames, format, **options):
    first, *rest = map(Image.fromarray, frames)
    return by_pillow(first, format, save_all=True, append_images=rest, **options)


def by_tifffile(array, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, array, **options)
    return file.getvalue()


def by_numpy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def by_hand_png(width, height, depth, colour_type, rows, *chunks):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0))
    samples = png_chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + samples + png_chunk(b"IEND", b"")


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def dicom_dataset(samples, photometric="MONOCHROME2", bits=None, **attributes):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    dataset.PatientName, dataset.ImageType = "Phantom^Water", ["ORIGINAL", "PRIMARY", "AXIAL"]
    dataset.set_pixel_data(samples, photometric, bits or 8 * samples.itemsize)
    dataset.update(attributes)
    return dataset


def by_pydicom(dataset):
    file = io.BytesIO()
    dataset.save_as(file, enforce_file_format=True)
    return file.getvalue()


def opened(data):
    return Image.open(io.BytesIO(data))


def tiff_of(data):
    return tifffile.TiffFile(io.BytesIO(data))


def exif_with(**tags):
    exif = Image.Exif()
    exif.update({{"orientation": 274, "artist": 315}[name]: value for name, value in tags.items()})
    return exif


def read(data):
    """Read a file, and check that its header told the truth and that its keys are declared."""
    image, header = pellucid.read(data), formats.probe(data)
    assert (header.shape, header.dtype) == (image.data.shape, image.data.dtype)
    assert image.axes in (None, header.axes)
    assert {*image.metadata, *image.metadata.get("inventory", {}).values()} - {"", "nodata"} <= KEYS.keys()
    return image


def encoded(result, name="image", **options):
    """The bytes of an output or of an unchanged image, and the warnings as one text."""
    if isinstance(result, np.ndarray):
        result = pellucid.Image(result)
    if isinstance(result, pellucid.Image):
        result = pellucid.Result({"image": result.data}, {}, source=result)
    file = io.BytesIO()
    warnings = formats.encode(result, name, file, **options).warnings
    return file.getvalue(), " ".join(warnings)


def rewritten(data, **options):
    return encoded(read(data), **options)[0]


def enhanced(data):
    return encoded(pellucid.enhance(read(data), "steerable"))[0]


def distance(first, second):
    return np.abs(np.asarray(first, float) - np.asarray(second, float)).max()
