"""OpenEXR. Each layer is an image. Other layers, and depth beside a colour, are carried unchanged."""

import io
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import OpenEXR

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import (
    Contents,
    File,
    Inventory,
    Reading,
    check_size,
    picture_layout,
    present,
    quoted,
    read_all,
)
from pellucid.formats.pictures.crops import Shown, within_margins
from pellucid.formats.samples import as_frames, colour_of, plain, white_of
from pellucid.image import Image

_DTYPES = ("u4", "f2", "f4")
_DEEP = 0x800
# Renderers store geometry and identifiers as colours too. Denoising would falsify those.
_DATA = re.compile(
    r"(?i:crypto|normal|depth|position|motion|vector|velocity|disparity|index|matte|mask|variance)"
    r"|(?<![A-Za-z])(N|P|Pref|Z|UV|uv|ID|id)(?![A-Za-z])"
)
_PLACE = ("dataWindow", "displayWindow", "pixelAspectRatio", "screenWindowCenter", "screenWindowWidth")
_LOSSY = ("PXR24", "B44", "DWA")
# OpenEXR sorts and groups channels by name. This attribute lists those that are one image, in their order.
_ONE_IMAGE = "pellucid:channels"
_HISTORY = "pellucid:history"
_OF_THE_SAMPLES = (
    _ONE_IMAGE,
    _HISTORY,
    "channels",
    "compression",
    "lineOrder",
    "type",
    "chunkCount",
    "dwaCompressionLevel",
    "version",
)


@dataclass(frozen=True)
class _Kept:
    #: Each part's header, and its channels that are not the image's.
    parts: list[tuple[dict[str, Any], dict[str, Any]]]
    part: int
    #: The image's channels, and the dtype of each.
    channels: dict[str, Any]


def inspect(file: File, reading: Reading) -> Contents:
    data = read_all(file)
    if int.from_bytes(data[4:8], "little") & _DEEP:
        raise UnsupportedFormatError("The OpenEXR file has deep samples. Flatten it first.")
    parts = OpenEXR.File(io.BytesIO(data), header_only=True).parts
    if not parts:
        raise ValueError("it has no header")
    total = 0
    for part in parts:
        if part.type() not in (OpenEXR.scanlineimage, OpenEXR.tiledimage) or any(
            each.xSampling * each.ySampling != 1 for each in part.header["channels"]
        ):
            raise UnsupportedFormatError("The OpenEXR file has subsampled chroma. Save it as plain RGB.")
        low, high = part.header["dataWindow"]
        total += len(part.header["channels"]) * int(
            np.prod(np.subtract(high, low, dtype=np.int64) + 1, dtype=object)
        )
    check_size([total], 4 * reading.max_samples)
    layers = layers_of(parts)
    titles = [f"{parts[number].name()} {name or 'colour'}".strip() for number, name, _ in layers]
    aside = {
        at for at, (_, _, names) in enumerate(layers) if not _is_picture(names) or _DATA.search(titles[at])
    }
    main = next((at for at in range(len(layers)) if at not in aside), 0)
    index, warnings = reading.pick("OpenEXR", titles, main, aside=aside, names=titles)
    number, _, names = layers[index]
    low, high = parts[number].header["dataWindow"]
    shape, axes = picture_layout(
        1, int(high[1]) - int(low[1]) + 1, int(high[0]) - int(low[0]) + 1, len(names)
    )
    check_size(shape, reading.max_samples)
    dtypes = _dtypes(data, number)
    dtype = np.result_type(*{dtypes[name.encode()] for name in names})

    def load() -> Image:
        decoded = [
            (dict(part.header), {name: each.pixels for name, each in part.channels.items()})
            for part in OpenEXR.File(io.BytesIO(data), separate_channels=True).parts
        ]
        if len(decoded) < len(parts):
            raise EOFError
        planes = {name: decoded[number][1].pop(name) for name in names}
        is_picture = _is_picture(names)
        kept = _Kept(decoded, number, {name: plane.dtype for name, plane in planes.items()})
        metadata = present(
            exr=kept,
            lossy=parts[number].compression().name.startswith(_LOSSY) or None,
            colour="rgb" if is_picture else "bands",
            warnings=warnings,
            shown=_displayed(parts[number].header),
            channel_names=None if is_picture else names,
        )
        samples = np.stack([*planes.values()], -1, dtype=dtype).reshape(shape)
        return Image(
            samples,
            axes,
            None,
            None,
            metadata,
            alpha="premultiplied" if is_picture and names[-1].endswith("A") else None,
        )

    return Contents(shape, dtype, axes, load, inventory=lambda: _inventory(parts))


def _displayed(header: dict[str, Any]) -> Shown | None:
    """A renderer's overscan lies outside the display window."""
    (low, high), (first, last) = (
        np.array(header[name], np.int64) for name in ("dataWindow", "displayWindow")
    )
    (left, top), (right, bottom), (width, height) = np.array(
        [first - low, high - last, high - low + 1]
    ).tolist()
    window = within_margins(top, bottom, left, right, height=height, width=width)
    return window and Shown((height, width), window)


def layers_of(parts: list[Any]) -> list[tuple[int, str, list[str]]]:
    """Each one's part, name and channels."""
    return [
        (number, name, names)
        for number, part in enumerate(parts)
        for name, names in _layers([each.name for each in part.header["channels"]], part.header)
    ]


def _is_picture(channels: list[str]) -> bool:
    return "".join(name.rpartition(".")[2] for name in channels).removesuffix("A") in ("RGB", "Y")


def _layers(channels: list[str], header: dict[str, Any]) -> list[tuple[str, list[str]]]:
    listed = header.get(_ONE_IMAGE)
    is_valid = isinstance(listed, list) and sorted(listed) == sorted(set(channels) & set(map(str, listed)))
    listed = listed if listed and is_valid else []
    found = [("", listed)] if listed else []
    rest = sorted(set(channels) - set(listed))
    sizes = Counter(name.rpartition(".")[0] for name in rest)
    layers: dict[str, list[str]] = defaultdict(list)
    for name in rest:
        layer, _, own = name.rpartition(".")
        is_decimal_point = sizes[layer] == 1 and layer[-1:].isdigit() and own[:1].isdigit()  # As in Cy5.5.
        layers[layer.rpartition(".")[0] if is_decimal_point else layer].append(name)
    for layer, names in sorted(layers.items()):
        prefix = f"{layer}." * bool(layer)
        pictures = (
            [prefix + letter for letter in letters]
            for letters in ("RGBA", "RGB", "YA", *["Y"] * (prefix + "X" not in names))
        )
        found.append((layer, next((own for own in pictures if set(own) <= set(names)), names)))
    return found


def _dtypes(data: bytes, part: int) -> dict[bytes, str]:
    """The bindings tell a channel's type only once it is decoded."""
    start = -1
    for _ in range(part + 1):
        start = data.index(b"channels\0chlist\0", start + 1)
    place, found = start + 20, {}
    while (end := data.index(b"\0", place)) > place:
        found[data[place:end]] = _DTYPES[data[end + 1]]
        place = end + 17
    return found


def _inventory(parts: list[Any]) -> Inventory:
    found = {
        f"the attribute {quoted(name)}": "exr"
        for part in parts
        for name in part.header
        if name not in _OF_THE_SAMPLES
    }
    is_layered = any(
        "tiles" in part.header and part.header["tiles"].mode != OpenEXR.ONE_LEVEL for part in parts
    )
    return found | ({"the smaller levels": ""} if is_layered else {})


def of_a_map(kept: _Kept) -> _Kept:
    """Only the windows and the pixel's shape."""
    header = kept.parts[kept.part][0]
    return _Kept([({name: header[name] for name in _PLACE if name in header}, {})], 0, {})


def write(image: Image, file: File) -> list[str]:
    frame, metadata, warnings = as_frames(image)[0], image.metadata, list[str]()
    kept: _Kept | None = metadata.get("exr")
    if frame.dtype.name not in ("float16", "float32", "uint32"):
        is_picture = frame.dtype.kind in "bu" and frame.itemsize <= 2
        told = f"0 to {white_of(image)} was scaled to 0 to 1" if is_picture else "they are float32"
        warnings.append(f"OpenEXR cannot hold {frame.dtype} samples: {told}.")
        frame = (frame / white_of(image) if is_picture else frame).astype(np.float32)
    if image.alpha == "straight" and frame.dtype.kind == "f":
        frame = np.dstack([frame[..., :-1] * frame[..., -1:], frame[..., -1]])
    is_same_grid = kept is not None and _fills(kept.parts[kept.part][0], frame.shape)
    if kept is None or len(kept.channels) != frame.shape[-1] or not is_same_grid:
        header = of_a_map(kept).parts[0][0] if kept and is_same_grid else {}
        header |= {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
        kept = _Kept([(header, {})], 0, dict.fromkeys(_names(image, frame.shape[-1]), frame.dtype))
    is_as_read = frame.dtype.name == metadata.get("dtype")
    own = {
        name: plain(frame[..., index].astype(dtype if is_as_read else frame.dtype))
        for index, (name, dtype) in enumerate(kept.channels.items())
    }
    planned = list(kept.parts)
    header, others = planned[kept.part]
    if all(names != [*own] for _, names in _layers([*others, *own], header)):
        header = header | {_ONE_IMAGE: [*own]}
    planned[kept.part] = header | present(**{_HISTORY: metadata.get("history")}), others | own
    parts = [
        OpenEXR.Part(_header(header, warnings), dict(planes), header.get("name", ""))
        for header, planes in planned
    ]
    OpenEXR.File(parts).write(written := io.BytesIO())
    file.write(written.getbuffer())
    return list(dict.fromkeys(warnings))


def _fills(header: dict[str, Any], shape: tuple[int, ...]) -> bool:
    low, high = header["dataWindow"]
    return tuple(np.subtract(high, low)[::-1] + 1) == shape[:2]


def _names(image: Image, count: int) -> list[str]:
    stated = image.metadata.get("channel_names", ())
    if len(set(stated) - {""}) == count:
        return list(stated)
    letters = {"grey": "Y", "rgb": "RGB"}.get(colour_of(image))
    return (
        list(letters + "A" * bool(image.alpha))
        if letters
        else [f"band{index:0{len(str(count))}}" for index in range(count)]
    )


def _header(header: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    header = {name: value for name, value in header.items() if name not in ("channels", "chunkCount")}
    if (name := header["compression"].name.removesuffix("_COMPRESSION")).startswith(_LOSSY):
        warnings.append(f"The OpenEXR file's compression was {name}, and is now PIZ, which is exact.")
        header["compression"] = OpenEXR.PIZ_COMPRESSION
    if "tiles" in header:
        tiles = OpenEXR.TileDescription()
        tiles.xSize, tiles.ySize = header["tiles"].xSize, header["tiles"].ySize
        header["tiles"] = tiles
    return header
