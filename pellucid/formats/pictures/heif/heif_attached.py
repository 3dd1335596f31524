"""The gain map, depth map and mattes of a HEIC or AVIF: taken out as files of their own, and put back."""

import io
import math
import struct
import sys
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pellucid.erasure import erased_in
from pellucid.formats.contents import Reading
from pellucid.formats.pictures.attachments import GAIN_MAP, OTHER_MAP, Attached, gain_map_xmp
from pellucid.formats.pictures.crops import aperture_box, clean_aperture
from pellucid.formats.pictures.heif.heif_items import Heif, Item, Property
from pellucid.formats.privacy.covering import smoothed_over
from pellucid.formats.privacy.profiles import harmless_profile
from pellucid.formats.samples import as_frames, length_of
from pellucid.formats.table import FORMATS
from pellucid.image import Image

_ALPHAS = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
_APPLE_GAIN_MAP = b"urn:com:apple:photo:2020:aux:hdrgainmap"
_TURNS, _CROP = (b"irot", b"imir"), b"clap"
# What a tone map says of the picture that it makes.
_OF_THE_COLOURS = (b"colr", b"pixi", b"clli", b"mdcv")
_XMP_LABEL = b"\0application/rdf+xml\0"
_MOST_MAPS = 32
# For a map that must be coded again. Each adds under one level of error.
_QUALITIES = {"heic": 80, "avif": 95}
# A map's values are no colours.
_NO_COLOUR = (2, 2)


@dataclass(frozen=True, eq=False)
class _Map(Attached):
    #: Whether it lies as the main picture is read, with no turn or crop left to do.
    is_aligned: bool
    #: The body of its `auxC` property, if it is an auxiliary picture.
    purpose: bytes | None
    #: The item that applies it, as ISO 21496-1 has it.
    tone_map: Item | None


def kinds_of_maps(file: Heif, main: int) -> dict[int, str]:
    """Of the picture with this number, by their own numbers."""
    found = {}
    for number, item in file.items.items():
        purpose = (item.find(b"auxC") or b"")[4:].partition(b"\0")[0]
        if main in item.links.get(b"auxl", ()) and purpose not in _ALPHAS:
            found[number] = GAIN_MAP if purpose == _APPLE_GAIN_MAP else OTHER_MAP
    return found | dict.fromkeys(_tone_maps(file, main), GAIN_MAP)


def _tone_maps(file: Heif, main: int) -> dict[int, Item]:
    """By the number of the gain map that each applies."""
    found = ((item.links.get(b"dimg", []), item) for item in file.items.values() if item.kind == b"tmap")
    return {
        pair[1]: item for pair, item in found if len(pair) == 2 and pair[0] == main and pair[1] in file.items
    }


def read_maps(file: Heif, format: str, most_bytes: int, max_samples: int) -> list[Attached]:
    """Those of the primary picture. Items may share their bytes, so all maps together have a limit."""
    main, found = file.primary, list[Attached]()
    tone_maps = _tone_maps(file, main)
    for number, kind in [*kinds_of_maps(file, main).items()][:_MOST_MAPS]:
        own, item, tone_map = _alone(file, number, main), file.items[number], tone_maps.get(number)
        held = [*own.items.values(), *filter(None, [tone_map])]
        most_bytes -= sum(len(extent) for each in held for extent in each.extents)
        if most_bytes < 0 or not 0 < math.prod(_sides(item)) <= max_samples:
            continue
        moves = _moves(file.items[main], item)
        others = [each for each in item.properties if each.kind not in (*_TURNS, _CROP, b"auxC")]
        own.items[number] = replace(own.items[number], is_hidden=False, properties=others + moves)
        is_turned = any(each.kind == b"imir" or (each.kind == b"irot" and any(each.body)) for each in moves)
        is_aligned = not is_turned and file.items[main].find(_CROP) is None
        tone_map = tone_map and replace(tone_map, extents=[tone_map.data], label=b"\0")
        renumbered = Heif(file.brands.replace(b"tmap", b""), 1, {})
        renumbered.primary = renumbered.adopt(own)
        found.append(_Map(kind, format, renumbered.built(), is_aligned, item.find(b"auxC"), tone_map))
    return found


def _alone(file: Heif, number: int, main: int) -> Heif:
    """An item with its tiles, and the metadata that describes only it."""
    numbers, pending = set[int](), [number]
    while pending:
        if (current := pending.pop()) in file.items and current not in numbers:
            numbers.add(current)
            pending += file.items[current].links.get(b"dimg", ())
    for other, item in file.items.items():
        if number in (described := item.links.get(b"cdsc", ())) and main not in described:
            numbers.add(other)
    return Heif(file.brands, number, {each: file.items[each] for each in sorted(numbers)})


def _sides(item: Item) -> tuple[int, int]:
    stated = item.find(b"ispe") or b""
    return int.from_bytes(stated[8:12]), int.from_bytes(stated[4:8])


def _moves(main: Item, own: Item) -> list[Property]:
    """The crop and the turns that align a map. Where it states none, the main picture's hold for it too."""
    crop = [each for each in own.properties if each.kind == _CROP]
    if not crop and (window := clean_aperture(main.find(_CROP), *_sides(main))):
        rows, columns = (
            slice(span.start * side // whole, -(-span.stop * side // whole))
            for span, side, whole in zip(window, _sides(own), _sides(main), strict=True)
        )
        crop = [Property(_CROP, aperture_box((rows, columns), *_sides(own)), is_essential=True)]
    turns = ([each for each in item.properties if each.kind in _TURNS] for item in (own, main))
    return crop + (next(turns) or next(turns))


def with_maps(encoded: bytes, image: Image) -> bytes:
    """`encoded` is the image, without a track."""
    maps = [
        each
        for each in image.metadata.get("attached", ())
        if isinstance(each, _Map) and each.format == image.metadata["target"]
    ]
    if not maps or len(as_frames(image)) > 1:
        return encoded
    file = Heif.parse(encoded)
    for attached in maps:
        if (own := _prepared(attached, image)) is None:
            continue
        number = file.adopt(own)
        item = file.items[number]
        item.is_hidden = True
        if attached.purpose is not None:
            item.properties = [Property(b"auxC", _purpose(attached, image), True), *item.properties]
            item.links[b"auxl"] = [file.primary]
        if attached.tone_map is not None:
            tone_map = file.add(_tone_map(attached.tone_map, image, [file.primary, number]))
            file.groups.append((b"altr", [tone_map, file.primary]))
            file.brands += b"" if b"tmap" in file.brands else b"tmap"
    return file.built()


def _purpose(attached: _Map, image: Image) -> bytes:
    """Stripping leaves only gain maps, which Apple names and others do not."""
    return bytes(4) + _APPLE_GAIN_MAP + b"\0" if image.metadata.get("stripped") else attached.purpose or b""


def _prepared(attached: _Map, image: Image) -> Heif | None:
    """None for a map that cannot be decoded, which the audit then names."""
    own, erased = Heif.parse(attached.coded), erased_in(image)
    is_private = erased is not False or image.metadata.get("stripped")
    if attached.is_aligned and not is_private:
        return own
    codec, file = FORMATS[attached.format].codec(), io.BytesIO()
    picture = None
    with suppress(Exception):  # Decoders fail on bad bytes with every kind.
        picture = codec.inspect(io.BytesIO(attached.coded), Reading(sys.maxsize)).load()
    if picture is None:
        return None
    samples = as_frames(picture)[0]
    samples = smoothed_over(samples, erased) if isinstance(erased, np.ndarray) else samples
    metadata = {"quality": _QUALITIES[attached.format], "lossy": True, "cicp": _NO_COLOUR}
    metadata["target"] = attached.format
    codec.write(Image(samples, "YXC", metadata=metadata, value_range=picture.value_range), file)
    recoded = Heif.parse(file.getvalue())
    for item in own.items.values():
        xmp = gain_map_xmp(item.data) if is_private else item.data
        if item.kind == b"mime" and xmp:
            recoded.add(Item(b"mime", [xmp], _XMP_LABEL, True, links={b"cdsc": [recoded.primary]}))
    return recoded


def _tone_map(item: Item, image: Image, inputs: list[int]) -> Item:
    properties = [Property(b"ispe", struct.pack(">4xII", length_of(image, "X"), length_of(image, "Y")))]
    for each in item.properties:
        if each.kind == b"colr" and each.body[:4] != b"nclx" and image.metadata.get("stripped"):
            profile = harmless_profile(each.body[4:])
            properties += [each._replace(body=each.body[:4] + profile)] if profile else []
        elif each.kind in _OF_THE_COLOURS:
            properties.append(each)
    return replace(item, properties=properties, links={b"dimg": inputs})
