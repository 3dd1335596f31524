"""Gain maps and second views are kept, and lie as the main picture does. What a crop hid stays hidden."""

import io
import struct
from xml.dom import minidom

import av
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import ImageOps

import pellucid
from pellucid import formats
from pellucid.formats.bitstreams.boxes import box, edited, split
from pellucid.formats.pictures.crops import aperture_box, clean_aperture
from pellucid.formats.pictures.heif.heif_items import Heif
from pellucid.formats.video import ebml
from tests.formats.attaching import (
    APPLE,
    GAINS,
    MASK,
    SCENE,
    TONE_MAP,
    gain_map_of,
    heif_with,
    reds,
    ultra_hdr,
    views,
    with_segment,
)
from tests.formats.files import distance, encoded, exif_with, opened, read, rewritten
from tests.formats.test_kept import clip

MAKERS = {"jpeg": ultra_hdr, "heic": lambda: heif_with("heic"), "avif": lambda: heif_with("avif")}
# The left third, without the square.
LEFT = struct.pack(">4IiIiI", 32, 1, 48, 1, -30, 1, 4, 1)
SHOWN = np.s_[12:60, 2:34]


def denoised(data, **options):
    return encoded(pellucid.enhance(read(data), "steerable", sigma=3), **options)


@pytest.mark.parametrize("format", MAKERS)
def test_a_gain_map_is_kept_as_it_is(format):
    data = MAKERS[format]()
    written, warnings = denoised(data)
    assert (written != data, warnings) == (True, "")
    np.testing.assert_array_equal(gain_map_of(written), gain_map_of(data))
    assert "the gain map" in denoised(data, format="png")[1]
    assert "the gain map" in denoised(data, format="avif" if format == "jpeg" else "jpeg")[1]


@pytest.mark.parametrize("strip", [False, True])
def test_libultrahdr_shows_the_same_highlights(strip):
    before, after = (
        imagecodecs.ultrahdr_decode(data).astype(float)
        for data in (ultra_hdr(), denoised(ultra_hdr(), strip_metadata=strip)[0])
    )
    assert before[26:38, 42:54, :3].min() > 2
    np.testing.assert_allclose(after[26:38, 42:54], before[26:38, 42:54], rtol=0.1)


@pytest.mark.parametrize(("format", "parameters"), [("heic", b"Headroom>4.5<"), ("avif", TONE_MAP)])
def test_stripping_leaves_a_gain_map_only_its_numbers(format, parameters):
    data = heif_with(format)
    written = denoised(data, strip_metadata=True)[0]
    assert (b"Zebedee" in data, b"Zebedee" in written, parameters in written) == (True, False, True)
    assert distance(gain_map_of(written), gain_map_of(data)) < 12


@pytest.mark.parametrize("format", MAKERS)
def test_a_mask_covers_the_gain_map_and_leaves_the_rest(format):
    data = MAKERS[format]()
    written, warnings = encoded(pellucid.enhance(read(data), "fill", mask=MASK))
    before, after = gain_map_of(data).astype(int), gain_map_of(written).astype(int)
    middle, side = (len(before) // 2, before.shape[1] // 2), np.s_[:, : before.shape[1] // 6]
    assert abs(after[middle] - before[2, middle[1]]) < abs(before[middle] - before[2, middle[1]]) / 5
    assert (np.abs(after[side] - before[side]).mean() < 3, warnings) == (True, "")


@pytest.mark.parametrize("format", ["heic", "avif"])
@pytest.mark.parametrize(
    ("properties", "expected"),
    [
        ([(b"irot", b"\x01")], np.rot90(GAINS)),
        ([(b"imir", b"\x01")], GAINS[:, ::-1]),
        ([(b"clap", LEFT), (b"irot", b"\x03")], np.rot90(GAINS[6:30, 1:17], 3)),
    ],
    ids=["turned", "mirrored", "cropped"],
)
def test_a_gain_map_is_turned_and_cropped_with_its_picture(format, properties, expected):
    written = rewritten(heif_with(format, *properties))
    step = 2 if format == "heic" else 1
    gains = gain_map_of(written)[::step, ::step]
    assert b"irot\x01" not in written
    assert read(written).data.shape[:2] == tuple(2 * side for side in gains.shape)
    assert np.abs(gains - expected.astype(int)).mean() < 2


def test_each_picture_of_a_heic_keeps_its_own_gain_map(tmp_path):
    album = Heif.parse(heif_with("heic"))
    album.adopt(Heif.parse(heif_with("heic", (b"irot", b"\x02"))))
    (tmp_path / "a.heic").write_bytes(album.built())
    report = pellucid.enhance_file(tmp_path / "a.heic", tmp_path / "b.heic", "steerable", sigma=3)
    pictures = pillow_heif.open_heif(tmp_path / "b.heic")
    maps = [np.asarray(each.get_aux_image(each.info["aux"][APPLE.decode()][0])) for each in pictures]
    assert (distance(maps[0], np.rot90(maps[1], 2)) < 12, report["warnings"]) == (True, [])


def test_a_turned_jpeg_has_its_gain_map_turned():
    data = with_segment(ultra_hdr(), 0xE1, exif_with(orientation=6).tobytes())
    assert np.abs(gain_map_of(rewritten(data)) - np.rot90(gain_map_of(data), 3).astype(int)).mean() < 2


def test_a_motion_photo_lists_its_gain_map_and_its_clip():
    xmp = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:Container="http://ns.google.com/photos/1.0/container/"
    xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
    xmlns:Item="http://ns.google.com/photos/1.0/container/item/"><rdf:RDF><rdf:Description><Container:Directory>
    <rdf:Seq><rdf:li><Container:Item Item:Semantic="Primary"/></rdf:li>
    <rdf:li><Container:Item Item:Semantic="GainMap" Item:Length="1"/></rdf:li>
    <rdf:li><Container:Item Item:Semantic="MotionPhoto" Item:Length="%d"/></rdf:li></rdf:Seq>
    </Container:Directory></rdf:Description></rdf:RDF></x:xmpmeta>"""
    movie, head = clip("mp4", "libx264", "yuv420p"), b"http://ns.adobe.com/xap/1.0/\0"
    gains = b'<rdf:Description hdrgm:Version="1.0" hdrgm:GainMapMax="2"/>'
    gain_map = with_segment(encoded(GAINS, format="jpeg")[0], 0xE1, head + gains)
    still = with_segment(encoded(SCENE, format="jpeg")[0], 0xE1, head + xmp % len(movie))
    written, warnings = denoised(still + gain_map + movie)
    items = minidom.parseString(opened(written).info["xmp"]).getElementsByTagName("Container:Item")
    assert [(item.getAttribute("Item:Semantic"), item.getAttribute("Item:Length")) for item in items] == [
        ("Primary", ""),
        ("GainMap", str(len(gain_map))),
        ("MotionPhoto", str(len(movie))),
    ]
    assert (written.endswith(gain_map + movie), warnings) == (True, "")


@pytest.mark.parametrize(("orientation", "strip"), [(1, False), (6, False), (8, True)])
def test_the_other_views_are_kept(orientation, strip):
    data = views(
        SCENE, SCENE[::-1], SCENE[:, ::-1], exif=exif_with(orientation=orientation, artist="Zebedee")
    )
    # Pillow gives later pictures no type. These are for stereo.
    first, entries = opened(data), 0
    for entry in first.mpinfo[0xB002][1:]:
        stated = struct.pack("<3I", 0, entry["Size"], entry["DataOffset"])
        entries += stated in data
        data = data.replace(stated, struct.pack("<I", 0x020002) + stated[4:])
    written, warnings = denoised(data, strip_metadata=strip)
    output = opened(written)
    assert (entries, output.n_frames, warnings, b"Zebedee" in written) == (2, 3, "", not strip)
    for number, view in ((1, SCENE[::-1]), (2, SCENE[:, ::-1])):
        output.seek(number)
        expected = np.rot90(view, {1: 0, 6: 3, 8: 1}[orientation])
        assert np.abs(np.asarray(ImageOps.exif_transpose(output)) - expected.astype(int)).mean() < 4


@pytest.mark.parametrize("format", ["avif", "heic"])
def test_a_cropped_picture_is_read_as_it_is_shown(format):
    image = read(heif_with(format, (b"clap", LEFT), (b"irot", b"\x01"), gain_map=False))
    assert np.abs(image.data - np.rot90(SCENE[SHOWN]).astype(int)).mean() < 4


@pytest.mark.parametrize("format", ["exr", "png", "jpeg"])
def test_openexr_s_overscan_stays_out_of_view(format):
    header = {"displayWindow": (np.array([2, 12], "i4"), np.array([33, 59], "i4"))}
    OpenEXR.File(header, {"RGB": (SCENE / 255).astype("f4")}).write(file := io.BytesIO())
    written = encoded(pellucid.enhance(read(file.getvalue()), "steerable", sigma=0.01), format=format)[0]
    if format == "exr":
        kept = OpenEXR.File(io.BytesIO(written)).header()["displayWindow"]
        np.testing.assert_array_equal(kept, header["displayWindow"])
    else:
        assert np.abs(np.asarray(opened(written)) - SCENE[SHOWN].astype(int)).mean() < 4


def with_aperture(data):
    """The `moov` box is the last, so it can grow."""

    def cropped(tables):
        kind, entry = split(dict(tables)[b"stsd"][8:])[0]
        entry = box(kind, entry[:78], box(b"clap", LEFT), entry[78:])
        return [(kind, body[:8] + entry if kind == b"stsd" else body) for kind, body in tables]

    return edited(data, (b"moov", b"trak", b"mdia", b"minf", b"stbl"), cropped)


def with_margins(data):
    """The segment is then of unknown size, as a live recording's."""
    start, tracks = ebml.read_tracks(io.BytesIO(data))
    margins = zip((0x54BB, 0x54AA, 0x54CC, 0x54DD), (12, 4, 2, 62), strict=True)
    added = b"".join(ebml.element(kind, bytes([margin])) for kind, margin in margins)
    entry = ebml.split(dict(ebml.split(tracks))[ebml.TRACK])
    entry = b"".join(ebml.element(kind, body + added * (kind == ebml.VIDEO)) for kind, body in entry)
    head = data.rindex(ebml.TRACKS.to_bytes(4), 0, start)
    data = (
        data[:head] + ebml.element(ebml.TRACKS, ebml.element(ebml.TRACK, entry)) + data[start + len(tracks) :]
    )
    size = data.index(ebml.SEGMENT.to_bytes(4)) + 4
    return data[:size] + b"\x01" + b"\xff" * 7 + data[size + 8 :]


FRAMES = np.stack([SCENE] * 3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_aperture(clip("mp4", "libx264", "yuv420p", {"qp": "5"}, frames=FRAMES)),
        lambda: with_aperture(clip("mov", "prores_ks", "yuv422p10le", frames=FRAMES)),
        lambda: with_margins(clip("matroska", "ffv1", "yuv444p", frames=FRAMES)),
        lambda: with_aperture(encoded(pellucid.Image(FRAMES, "TYXC"), format="avif", quality=100)[0]),
    ],
    ids=["mp4", "mov", "mkv", "avif"],
)
def test_a_cropped_clip_is_read_as_it_is_shown(make):
    data = make()
    image = read(data)
    white = (image.value_range or (0, np.iinfo(image.data.dtype).max))[1]
    assert np.abs(image.data / white * 255 - FRAMES[:, *SHOWN]).mean() < 4
    with formats.reading.read_lazily(data) as lazy:
        np.testing.assert_array_equal(lazy.whole(), image.data)
    with av.open(io.BytesIO(rewritten(data))) as container:
        frame = next(container.decode(video=0)).to_ndarray(format="rgb24")
    assert (frame.shape, reds(frame)) == ((48, 32, 3), 0)


@given(st.integers(1, 99), st.integers(1, 99), st.data())
def test_an_aperture_is_read_as_it_was_written(height, width, data):
    spans = (
        sorted(data.draw(st.sets(st.integers(0, side), min_size=2, max_size=2))) for side in (height, width)
    )
    window = tuple(slice(*span) for span in spans)
    is_whole = window == (slice(0, height), slice(0, width))
    assert clean_aperture(aperture_box(window, height, width), height, width) == (
        None if is_whole else window
    )
