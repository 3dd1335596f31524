"""Putting samples into a dataset, compressed as the input's were."""

from typing import Any

import imagecodecs
import numpy as np
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate

from pellucid.formats.before import before_of
from pellucid.formats.contents import Array
from pellucid.formats.medical.dicom import attributes
from pellucid.formats.pictures.chroma import presharpened
from pellucid.formats.quality import BEST, Coder, qualities, setting_for
from pellucid.formats.samples import plain
from pellucid.image import Image

# Each scheme that can be written, and its exact counterpart.
_EXACT = dict.fromkeys(uid.JPEGTransferSyntaxes, uid.JPEGLosslessSV1)
_EXACT |= dict.fromkeys(uid.JPEGLSTransferSyntaxes, uid.JPEGLSLossless)
_EXACT |= dict.fromkeys(uid.JPEG2000TransferSyntaxes, uid.JPEG2000Lossless)


def set_samples(dataset: Dataset, stored: Array, syntax: uid.UID, image: Image) -> None:
    """Baseline JPEG stays so for a result. Any other lossy scheme becomes its exact counterpart."""
    _, dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = stored.shape
    is_colour = stored.shape[-1] == 3
    if is_colour:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    is_codable = stored.dtype.kind in "iu" and dataset.BitsAllocated in (8, 16)
    quality = _quality(stored, syntax, image) if is_codable else None
    if quality:
        _set_frames(dataset, uid.JPEGBaseline8Bit, [_as_jpeg(frame, quality) for frame in stored])
        dataset.PhotometricInterpretation = "YBR_FULL_422" if is_colour else dataset.PhotometricInterpretation
        _note_loss(dataset, stored.nbytes / len(dataset.PixelData))
    elif is_codable and syntax in _EXACT:
        _set_frames(dataset, _EXACT[syntax], [_exactly(frame, _EXACT[syntax], dataset) for frame in stored])
        is_transformed = is_colour and _EXACT[syntax] == uid.JPEG2000Lossless
        dataset.PhotometricInterpretation = "YBR_RCT" if is_transformed else dataset.PhotometricInterpretation
    else:
        _set_plainly(dataset, stored, uid.ExplicitVRLittleEndian if syntax.is_compressed else syntax)
        if is_codable and syntax == uid.RLELossless:
            dataset.compress(syntax, encoding_plugin="pydicom", generate_instance_uid=False)


def _quality(stored: Array, syntax: uid.UID, image: Image) -> int | None:
    """None is without loss."""
    asked = image.metadata.get("quality")
    if stored.dtype != np.uint8 or image.data.dtype != np.uint8 or image.value_range or asked == BEST:
        return None
    if asked or before_of(image) is None or syntax != uid.JPEGBaseline8Bit:
        return asked
    coder = Coder(
        lambda frames, quality: _as_jpeg(frames[0], quality), imagecodecs.jpeg8_decode, [qualities()], exact=0
    )
    sides, is_grey = (stored.shape[1], stored.shape[2]), stored.shape[-1] == 1
    return setting_for(image, coder, sides, channels_are_frames=is_grey) or None


def _as_jpeg(frame: Array, quality: int) -> bytes:
    if frame.shape[-1] == 1:
        return bytes(imagecodecs.jpeg8_encode(plain(frame), quality, optimize=True))
    spaces: dict[str, Any] = {"colorspace": "YCBCR", "outcolorspace": "YCBCR"}
    codes = presharpened(plain(frame), (1, 2))
    return bytes(imagecodecs.jpeg8_encode(codes, quality, subsampling="422", optimize=True, **spaces))


def _exactly(frame: Array, syntax: uid.UID, dataset: Dataset) -> bytes:
    bits, is_colour = int(dataset.BitsStored), frame.shape[-1] == 3
    if syntax == uid.JPEG2000Lossless:
        return bytes(
            imagecodecs.jpeg2k_encode(
                plain(frame),
                codecformat="j2k",
                reversible=True,
                planar=False,
                bitspersample=bits,
                mct=is_colour,
            )
        )
    # These code bit patterns, which have no sign.
    patterns = plain(frame).view(f"u{frame.itemsize}")
    if syntax == uid.JPEGLSLossless:
        return bytes(imagecodecs.jpegls_encode(patterns))
    space, depth = "RGB" if is_colour else "GRAYSCALE", 8 * frame.itemsize
    return bytes(
        imagecodecs.jpeg8_encode(
            patterns, lossless=True, predictor=1, bitspersample=depth, colorspace=space, outcolorspace=space
        )
    )


def _set_frames(dataset: Dataset, syntax: uid.UID, frames: list[bytes]) -> None:
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.add_new("PixelData", "OB", encapsulate(frames))
    dataset["PixelData"].is_undefined_length = True


def _note_loss(dataset: Dataset, ratio: float) -> None:
    """Each loss is listed after the earlier ones."""
    earlier = [
        np.atleast_1d(dataset.get(name) or []).tolist()
        for name in ("LossyImageCompressionRatio", "LossyImageCompressionMethod")
    ]
    dataset.LossyImageCompression = "01"
    dataset.LossyImageCompressionRatio = [*earlier[0], f"{ratio:.2f}"]
    dataset.LossyImageCompressionMethod = [
        *(earlier[1] + ["ISO_10918_1"] * len(earlier[0]))[: len(earlier[0])],
        "ISO_10918_1",
    ]


def _set_plainly(dataset: Dataset, stored: Array, syntax: uid.UID) -> None:
    dataset.file_meta.TransferSyntaxUID = syntax
    if dataset.BitsAllocated == 1:
        stored = np.packbits(stored, axis=None, bitorder="little")
    data = (stored if syntax.is_little_endian else stored.byteswap()).tobytes()
    if stored.dtype.kind == "f":
        setattr(dataset, attributes.FLOAT_ELEMENTS[8 * stored.itemsize], data)
    else:
        dataset.add_new("PixelData", "OW" if stored.itemsize > 1 else "OB", data + bytes(len(data) % 2))
