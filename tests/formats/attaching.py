"""Files that hold their scene more than once, and finding a red square in any of their pictures."""

import contextlib
import io
import re
import struct

import av
import imagecodecs
import numpy as np
import pillow_heif
from PIL import Image

from pellucid.formats.pictures.heif.heif_items import Heif, Item, Property
from tests.formats.files import by_pillow, encoded, noisy, opened, ramp

SCENE = noisy(ramp(64, 96, 1).repeat(3, -1) // 2 + 40, 3)
SCENE[24:40, 40:56] = (255, 0, 0)
MASK = np.zeros(SCENE.shape[:2], bool)
MASK[18:46, 34:62] = True
THUMBNAIL = by_pillow(SCENE, "JPEG")
# It rises to the right, and is white on the square.
GAINS = np.tile(np.arange(48, dtype=np.uint8) * 3, (32, 1))
GAINS[12:20, 20:28] = 255

APPLE = b"urn:com:apple:photo:2020:aux:hdrgainmap"
GAIN_MAP_XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description
xmlns:HDRGainMap="http://ns.apple.com/HDRGainMap/1.0/" xmlns:dc="http://purl.org/dc/elements/1.1/"
dc:source="Zebedee"><HDRGainMap:HDRGainMapHeadroom>4.5</HDRGainMap:HDRGainMapHeadroom>
</rdf:Description></rdf:RDF></x:xmpmeta>"""
# ISO 21496-1: two versions, flags, two headrooms, and one channel's five ratios.
TONE_MAP = bytes(5) + b"\x40" + struct.pack(">14I", 0, 1, 3, 1, 0, 1, 2, 1, 1, 1, 1, 64, 1, 64)


def reds(picture):
    return int((picture[..., 0].astype(int) - picture[..., 1] > 150).sum())


def reds_in_any_jpeg(data):
    counts = [0]
    for found in re.finditer(b"\xff\xd8\xff", data):
        with contextlib.suppress(OSError):
            counts.append(reds(np.asarray(opened(data[found.start() :]).convert("RGB"))))
    return max(counts)


def exif_with_thumbnail(orientation=1, *, is_linked=True):
    first = struct.pack("<HHHII", 2, 274, 3, 1, orientation) + struct.pack("<HHI4s", 315, 2, 4, b"Ann")
    second = struct.pack("<H" + "HHII" * 2 + "I", 2, 513, 4, 1, 68, 514, 4, 1, len(THUMBNAIL), 0)
    return b"Exif\0\0II*\0\x08\0\0\0" + first + struct.pack("<I", 38 * is_linked) + second + THUMBNAIL


def with_segment(jpeg, marker, body):
    return jpeg[:2] + struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body + jpeg[2:]


def ultra_hdr():
    """By libultrahdr. The square is four times as bright as white."""
    light = np.dstack([(SCENE / 255) ** 2.2, np.ones(MASK.shape)])
    light[24:40, 40:56, :3] = 4
    return bytes(imagecodecs.ultrahdr_encode(light.astype(np.float16)))


def views(*pictures, **options):
    first, *rest = map(Image.fromarray, pictures)
    return by_pillow(first, "MPO", save_all=True, append_images=rest, quality=95, **options)


def heif_with(format, *properties, gain_map=True, samples=SCENE):
    """A HEIC's gain map is as Apple's, and an AVIF's as the standard's. Both pictures get the properties."""
    file = Heif.parse(encoded(samples, format=format, quality=95)[0])
    file.items[file.primary].properties += [Property(*each, True) for each in properties]
    if gain_map:
        gains = (
            GAINS.repeat(2, 0).repeat(2, 1) if format == "heic" else GAINS
        )  # x265 would pad a smaller one.
        number = file.adopt(Heif.parse(encoded(gains, format=format, quality=95)[0]))
        item = file.items[number]
        item.is_hidden = True
        item.properties += [Property(*each, True) for each in properties if each[0] != b"clap"]
        if format == "heic":
            item.properties.insert(0, Property(b"auxC", bytes(4) + APPLE + b"\0", True))
            item.links[b"auxl"] = [file.primary]
            file.add(Item(b"mime", [GAIN_MAP_XMP], b"\0application/rdf+xml\0", links={b"cdsc": [number]}))
        else:
            size = Property(b"ispe", file.items[file.primary].find(b"ispe"))
            tone_map = Item(
                b"tmap", [TONE_MAP], b"Zebedee\0", False, [size], {b"dimg": [file.primary, number]}
            )
            file.groups.append((b"altr", [file.add(tone_map), file.primary]))
            file.brands += b"tmap"
    return file.built()


def gain_map_of(data):
    """As libheif, FFmpeg or libjpeg decode it. None if there is none."""
    if data[8:12] == b"avif":
        with av.open(io.BytesIO(data)) as container:
            streams = container.streams.video
            return next(container.decode(streams[1])).to_ndarray(format="gray") if len(streams) > 1 else None
    if data[4:8] == b"ftyp":
        file = pillow_heif.open_heif(data)
        return next((np.asarray(file.get_aux_image(own[0])) for own in file.info["aux"].values()), None)
    if (index := opened(data)._getmp()) is None:
        return None
    start = data.index(b"MPF\0") + 4 + index[0xB002][1]["DataOffset"]
    return np.asarray(opened(data[start:][: index[0xB002][1]["Size"]]).convert("L"))
