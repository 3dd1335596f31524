"""Zeiss's CZI. czifile finds the tiles; they are laid out here, as it would put all scenes together."""

import math
import struct
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np
from tifffile import xml2dict

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import Array, Contents, File, Reading, check_length
from pellucid.formats.science.calibration import Calibration
from pellucid.formats.science.microscopes.series import Found, Series, contents
from pellucid.formats.streams import lent
from pellucid.geometry import Geometry

_PLAIN, _JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 4, 5, 6
_TIMES = ".//Information/Image/Dimensions/T/Positions"


def inspect(file: File, reading: Reading) -> Contents:
    return contents("CZI", lambda: _parse(file), reading)


def _parse(file: File) -> Found:
    czi = czifile.CziFile(lent(file), multifile=False)
    check_length(file, max(czi.header.directory_position, czi.header.metadata_position) + 32, "CZI")
    if any(entry.file_part for entry in czi.subblock_directory):
        raise UnsupportedFormatError("The CZI is split over several files. Save it as one.")
    scenes: dict[tuple[tuple[str, int], ...], list[Any]] = defaultdict(list)
    tiles = [entry for entry in czi.subblock_directory if entry.stored_shape == entry.shape]
    for entry in sorted(tiles, key=lambda entry: entry.mosaic_index or 0):
        scenes[
            tuple(each for each in zip(entry.axes, entry.start, strict=True) if each[0] not in "TZCYX0")
        ].append(entry)
    calibration = _calibration(czi)
    every = [_series(name, scenes[name], calibration) for name in sorted(scenes)]
    inventory = {"the overviews": ""} if len(tiles) < len(czi.subblock_directory) else {}
    return Found(
        every,
        inventory | ({"the attachments": ""} if czi.header.attachment_directory_position else {}),
    )


def _spans(entry: Any) -> dict[str, range]:
    own = {
        letter: range(start, start + size)
        for letter, start, size in zip(entry.axes, entry.start, entry.shape, strict=True)
    }
    return {letter: own.get(letter, range(1)) for letter in "TZCYX"}


def _series(name: tuple[tuple[str, int], ...], entries: list[Any], calibration: Calibration) -> Series:
    placed = [(entry, _spans(entry)) for entry in entries]
    starts = {letter: min(spans[letter].start for _, spans in placed) for letter in "TZCYX"}
    sizes = {
        letter: max(spans[letter].stop for _, spans in placed) - start for letter, start in starts.items()
    }
    sizes["S"] = min(entries[0].shape[-1], 3)
    dtype = np.result_type(*{np.dtype(entry.dtype).base for entry in entries})
    planes: dict[tuple[int, ...], list[tuple[Any, tuple[slice, ...]]]] = defaultdict(list)
    for entry, spans in placed:
        if any(len(spans[letter]) != 1 for letter in "TZC"):
            raise UnsupportedFormatError("The CZI keeps several planes in one block. Export it as OME-TIFF.")
        area = tuple(
            slice(spans[letter].start - starts[letter], spans[letter].stop - starts[letter])
            for letter in "YX"
        )
        planes[tuple(spans[letter].start - starts[letter] for letter in "TZC")].append((entry, area))
    if len(planes) < math.prod(sizes[letter] for letter in "TZC"):
        raise UnsupportedFormatError(
            "The CZI lacks some planes, as when a recording was stopped. Export the rest."
        )

    def plane(*place: int) -> Array:
        found = np.zeros([sizes[letter] for letter in "YXS"], dtype)
        for entry, area in planes[place]:
            found[area] = _decoded(entry).reshape(*found[area].shape[:2], -1)[..., : sizes["S"]]
        return found

    return Series(
        " ".join(f"{letter}{index}" for letter, index in name),
        sizes,
        dtype,
        plane,
        calibration,
        partial(_covered, sizes, planes[0, 0, 0]),
    )


def _covered(sizes: dict[str, int], tiles: list[tuple[Any, tuple[slice, ...]]]) -> Array | None:
    covered = np.zeros((sizes["Y"], sizes["X"]), bool)
    for _, area in tiles:
        covered[area] = True
    return None if covered.all() else covered


def _decoded(entry: Any) -> Array:
    data, dtype = entry.data_segment().data(raw=True), np.dtype(entry.dtype).base
    length = math.prod(entry.shape) * dtype.itemsize
    if entry.compression in (_JPEG, _JPEG_XR):
        return (imagecodecs.jpeg8_decode if entry.compression == _JPEG else imagecodecs.jpegxr_decode)(data)
    if entry.compression in (_ZSTD, _ZSTD_WITH_HEADER):
        header = data[: data[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
        data = imagecodecs.zstd_decode(data[len(header) :], out=length)
        if header[1:3] == b"\x01\x01":  # The low bytes come first, and then the high ones.
            data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
    elif entry.compression != _PLAIN:
        raise UnsupportedFormatError(
            f"The CZI has the compression {entry.compression}. Save it uncompressed."
        )
    if len(data) < length:
        raise EOFError
    samples = np.frombuffer(data, dtype, length // dtype.itemsize).reshape(-1, entry.shape[-1])
    return samples[:, 2::-1]  # Colours are stored from blue to red.


def _calibration(czi: Any) -> Calibration:
    root = ElementTree.fromstring(czi.metadata() or "<none/>")
    spacing = {
        str(each.get("Id")): 1e6 * float(each.findtext("Value") or 0)
        for each in root.iterfind(".//Scaling/Items/Distance")
    }
    spacing["T"] = float(root.findtext(f"{_TIMES}/Interval/Increment") or 0)
    names = [
        each.get("Name", "") for each in root.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    ]
    information = root.find(".//Information")
    found = Calibration(
        Geometry.of(spacing, "um"),
        names,
        {} if information is None else xml2dict(ElementTree.tostring(information, "unicode")),
    )
    if spacing["T"] > 0:
        return found
    offsets = [*map(float, root.findtext(f"{_TIMES}/List/Offsets", "").split())]
    return found.timed(offsets if len(offsets) > 1 else _time_stamps(czi))


def _time_stamps(czi: Any) -> list[float]:
    """In seconds. The attachment begins with its size and its count, and is not needed for the samples."""
    with suppress(ValueError, struct.error):
        for entry in czi.attachment_directory if czi.header.attachment_directory_position else ():
            if entry.content_file_type == "CZTIMS":
                data = entry.data_segment().data(raw=True)
                return [*map(float, np.frombuffer(data, "<f8", struct.unpack_from("<4xI", data)[0], 8))]
    return []
