"""Small files that declare huge images, or unpack to huge sizes."""

import gzip
import io
import struct
import zlib

import nibabel
import numpy as np
import tifffile
from pydicom import uid

from tests.formats.files import (
    by_hand_png,
    by_numpy,
    by_pillow,
    by_pydicom,
    by_tifffile,
    dicom_dataset,
    encoded,
    png_chunk,
    ramp,
    zipped,
)

SIDE = 60000


def _patched(data, marker, offset, new):
    start = data.index(marker) + offset
    return data[:start] + new + data[start + len(new) :]


def bombs():
    made = {
        name: encoded(ramp(64, 64, 3), format=name)[0]
        for name in ("jpeg", "gif", "bmp", "webp", "jpeg2000", "avif", "heic")
    }
    header, tiff = nibabel.Nifti1Header(), io.BytesIO(by_tifffile(ramp(8, 8), metadata=None))
    header.set_data_shape((2000, 2000, 2000))
    for name in ("ImageWidth", "ImageLength"):
        tiff.seek(0)
        tifffile.TiffFile(tiff).pages[0].tags[name].overwrite(SIDE)
    dicom = dicom_dataset(ramp(8, 8), Rows=SIDE, Columns=SIDE)
    plain_dicom = by_pydicom(dicom)
    dicom.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    png = by_hand_png(SIDE, SIDE, 8, 0, [b""])
    frame = by_pillow(np.zeros((6000, 6000), bool), "PNG")
    stack = by_tifffile(ramp(2, 8, 8), ome=True, metadata={"axes": "ZYX", "Name": "room for digits"})
    return {
        "png": png,
        "png-text": by_hand_png(
            1, 1, 8, 0, [b"\0"], png_chunk(b"zTXt", b"a\0\0" + zlib.compress(bytes(40 << 20), 1))
        ),
        "jpeg": _patched(made["jpeg"], b"\xff\xc0", 5, struct.pack(">HH", SIDE, SIDE)),
        "gif": _patched(made["gif"], b"GIF", 6, struct.pack("<HH", SIDE, SIDE)),
        "bmp": _patched(made["bmp"], b"BM", 18, struct.pack("<ii", SIDE, SIDE)),
        "webp": _patched(made["webp"], b"VP8X", 12, SIDE.to_bytes(3, "little") * 2),
        **{
            name: _patched(made[name], b"ispe", 8, struct.pack(">II", SIDE, SIDE))
            for name in ("avif", "heic")
        },
        "jpeg2000": _patched(made["jpeg2000"], b"\xff\x4f\xff\x51", 8, struct.pack(">II", SIDE, SIDE)),
        "pnm": b"P5 60000 60000 255\n",
        "pfm": b"Pf\n60000 60000\n-1\n",
        "npy": by_numpy(ramp(8, 8)).replace(b"(8, 8), }        ", b"(60000, 60000), }"),
        "tiff": tiff.getvalue(),
        "ome": stack.replace(b"room for digits", b"room fo").replace(b'SizeZ="2"', b'SizeZ="200000000"'),
        "nifti-gz": gzip.compress(header.binaryblock + bytes(4)),
        "dicom": plain_dicom,
        "dicom-deflated": by_pydicom(dicom),
        "y4m": b"YUV4MPEG2 W16000 H16000 F25:1 C420\nFRAME\n",
        "zip": zipped({"1.png": png}),
        "zip-many": zipped({f"{index}.png": frame for index in range(20)}),
        "zip-padded": zipped({"1.png": by_pillow(ramp(8, 8), "PNG") + bytes(65 << 20)}),
    }
