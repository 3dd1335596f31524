"""From file to file, all the images of a file are restored."""

import gzip
import io
import zipfile

import av
import numpy as np
import OpenEXR
import pillow_heif
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

import pellucid
from tests.formats.files import by_pillow, by_pydicom, zipped
from tests.formats.several import (
    MAKERS,
    MARK,
    WELLS,
    all_images,
    assert_all_restored,
    field,
    made,
    plate,
    study_files,
)

OWN = [name for name in MAKERS if not name.endswith((".czi", ".lif"))]


def restore(source, path, **options):
    return pellucid.enhance_file(source, path, "steerable", **{"sigma": 8, **options})


def restored(tmp_path, name, output=None, **options):
    source, path = made(tmp_path, name), tmp_path / (output or f"out-{name}")
    return source, path, restore(source, path, **options)


def everything_in(path):
    files = sorted(filter(lambda each: each.is_file(), [path, *path.rglob("*")]))
    data = b"".join(str(each.relative_to(path)).encode() + each.read_bytes() for each in files)
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            data += b"".join(map(archive.read, archive.namelist()))
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else data


@pytest.mark.parametrize("name", OWN)
def test_all_come_back_in_their_own_format(tmp_path, name):
    fractions = []
    source, path, report = restored(tmp_path, name, progress=fractions.append)
    assert_all_restored(all_images(source), all_images(path))
    assert (report["warnings"], fractions) == ([], sorted(fractions))
    assert sorted(each.name for each in tmp_path.iterdir()) == sorted([source.name, path.name])


@pytest.mark.parametrize("name", OWN)
def test_stripping_keeps_all_images_and_no_text(tmp_path, name):
    source, path, _ = restored(tmp_path, name, strip_metadata=True)
    assert MARK.encode() not in everything_in(path)
    if name != "layers.exr":  # Its layers get numbers for names.
        assert_all_restored(all_images(source), all_images(path))


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("scenes.czi", "out.zarr"),
        ("series.lif", "out.tif"),
        ("plate.zarr", "out.tif"),
        ("plate.zarr", "out.zarr"),
        ("stacks.tif", "out.tif"),
        ("study.zip", "out.fits"),
    ],
)
def test_each_image_and_map_is_what_it_would_be_alone(tmp_path, name, output):
    sure = tmp_path / f"sure-{output}"
    source, path, report = restored(tmp_path, name, output, maps={"certainty": sure})
    assert len(report["images"]) == len(all_images(path)) > 1
    for image, samples, certainty in zip(report["images"], all_images(path), all_images(sure), strict=True):
        alone = pellucid.enhance(pellucid.read(source, series=image["series"]), "steerable", sigma=8)
        assert np.array_equal(np.sort(samples, None), np.sort(alone.image, None))
        assert np.array_equal(certainty, alone.certainty)
        assert np.array_equal(pellucid.read(sure, series=image["series"]).data, alone.certainty)


@pytest.mark.parametrize(
    ("name", "output", "options"),
    [
        ("scan.tif", "out.png", {}),
        ("scan.tif", "out.mp4", {}),
        ("scan.tif", "out.tif", {"maps": {"certainty": "sure.npy"}}),
        ("scan.tif", "out.tif", {"mask": np.zeros((32, 24))}),
        ("scan.tif", "out.tif", {"axes": "ZYX"}),
        ("study.zip", "out.nii", {}),
        ("study.zip", "out.dcm", {}),
        ("tracks.mkv", "out.y4m", {}),
    ],
)
def test_what_cannot_suit_them_all_is_refused_before_any_work(tmp_path, monkeypatch, name, output, options):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pellucid.PellucidError, match="`series`"):
        restored(tmp_path, name, output, progress=pytest.fail, **options)
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_series_names_one(tmp_path):
    source, path, report = restored(tmp_path, "scan.tif", "one.png", series=1)
    assert_all_restored(all_images(source)[1:2], [pellucid.read(path).data])
    assert "images" not in report
    assert "Only number 0" in restore(source, tmp_path / "main.npy", series="main")["warnings"][0]
    assert np.load(tmp_path / "main.npy").shape == (2, 32, 24)


@settings(max_examples=10)
@given(st.lists(st.sampled_from([(16, 16), (16, 17), (17, 16, 3)]), min_size=2, max_size=5), st.booleans())
def test_pages_keep_their_order_and_descriptions_and_maps_follow_them(tmp_path, shapes, is_shaped):
    with tifffile.TiffWriter(tmp_path / "in.tif", shaped=is_shaped) as tiff:
        for number, shape in enumerate(shapes):
            tiff.write(field(number, *shape), description=f"page {number}", resolution=(100 + number,) * 2)
    restore(tmp_path / "in.tif", tmp_path / "out.tif", maps={"certainty": tmp_path / "sure.tif"}, sigma=1)
    with tifffile.TiffFile(tmp_path / "out.tif") as out, tifffile.TiffFile(tmp_path / "sure.tif") as sure:
        found = [
            (page.shape, page.description, page.resolution[0], round(page.asarray().mean() / 20))
            for page in out.pages
        ]
        assert found == [(shape, f"page {at}", 100 + at, 3 + 2 * at) for at, shape in enumerate(shapes)]
        assert {page.shape for page in sure.pages} == {shape[:2] for shape in shapes}
        assert len(set(shapes)) == 1 or [page.shape for page in sure.pages] == [each[:2] for each in shapes]


@pytest.mark.parametrize("options", [{}, {"axes": "TYX"}, {"dtype": "float32"}])
@pytest.mark.parametrize("software", ["camera", "SI.LINE_FORMAT_VERSION = 1"])
def test_each_page_of_a_stack_keeps_its_description(tmp_path, software, options):
    stamps = [f"frameNumbers = {number:03}" for number in range(12)]
    with tifffile.TiffWriter(tmp_path / "in.tif", shaped=False) as tiff:
        for stamp in stamps:
            tiff.write(field(0, 16, 16, dtype="u2"), description=stamp, software=software)
    restore(tmp_path / "in.tif", tmp_path / "out.tif", **options)
    with tifffile.TiffFile(tmp_path / "out.tif", is_scanimage=False) as tiff:
        assert [page.description for page in tiff.pages] == stamps


def test_labels_and_descriptions_that_a_conversion_loses_are_named(tmp_path):
    assert "labels" in restored(tmp_path, "plate.zarr", "out.tif")[2]["warnings"][0]
    assert "description" in " ".join(restored(tmp_path, "scan.tif", "out.zarr")[2]["warnings"])


def test_thumbnails_and_levels_are_no_images(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif", shaped=False) as tiff:
        tiff.write(field(0, 32, 32))
        tiff.write(field(0, 16, 16), subfiletype=1)
        tiff.write(field(0, 5, 7), subfiletype=1)
    assert "images" not in restore(tmp_path / "in.tif", tmp_path / "out.png")


def test_a_slides_label_is_named_when_it_is_left_out_and_never_lost_in_place(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "in.tif", shaped=False) as tiff:
        tiff.write(field(0, 64, 64, 3), tile=(16, 16), description="Aperio Image Library")
        tiff.write(field(0, 12, 12, 3), description="Aperio Image Library")
        tiff.write(field(0, 32, 32, 3), tile=(16, 16), description="Aperio Image Library")
        tiff.write(field(1, 9, 20, 3), subfiletype=1, description="Aperio Image Library\nlabel 20x9")
    assert "label picture" in restore(path, tmp_path / "out.tif")["warnings"][0]
    with pytest.raises(pellucid.InvalidParameterError, match="would be lost"):
        restore(path, path)


def test_ome_positions_keep_their_names_spacing_and_levels(tmp_path):
    with tifffile.TiffFile(restored(tmp_path, "positions.ome.tif")[1]) as tiff:
        found = [(each.name, each.axes, each.levels[1].shape) for each in tiff.series]
        assert found == [(f"{MARK}{number}", "CYX", (2, 16, 16)) for number in range(2)]
        assert tiff.ome_metadata.count('PhysicalSizeX="0.5"') == 2
        assert_all_restored([field(1, 2, 16, 16)], [tiff.series[1].levels[1].asarray()])


def test_scenes_become_ome_images_with_distinct_identifiers(tmp_path):
    with tifffile.TiffFile(restored(tmp_path, "scenes.czi", "out.ome.tif")[1]) as tiff:
        images = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    channels = [channel for image in images for channel in image["Pixels"]["Channel"]]
    assert [channel["Name"] for channel in channels] == ["DAPI", "GFP"] * 3
    assert len({each["ID"] for each in (*images, *channels)}) == 9


@pytest.mark.parametrize("output", ["out.zarr", "out.zarr.zip"])
@pytest.mark.parametrize("wells", [WELLS, WELLS[:1]])
def test_a_plate_stays_a_plate_with_its_labels(tmp_path, wells, output):
    plate(tmp_path / "in.zarr", wells=wells)
    restore(tmp_path / "in.zarr", tmp_path / output)
    if output.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / output) as archive:
            archive.extractall(tmp_path / "out.zarr")
    before, after = (zarr.open_group(tmp_path / name, mode="r") for name in ("in.zarr", "out.zarr"))
    assert (dict(after.attrs), dict(after["A/1"].attrs)) == (dict(before.attrs), dict(before["A/1"].attrs))
    assert np.array_equal(after[f"A/1/0/labels/{MARK}/0"][:], np.eye(24))


@pytest.mark.parametrize(
    ("name", "output"),
    [("tracks.mkv", None), ("tracks.mp4", None), ("tracks.avi", None), ("tracks.mkv", "out.mov")],
)
def test_tracks_keep_their_timing_shape_and_language_and_the_sound_comes_once(tmp_path, name, output):
    def facts(path):
        with av.open(str(path)) as container:
            pictures = [
                (each.codec_context.name, each.guessed_rate, each.sample_aspect_ratio or 1, each.language)
                for each in container.streams.video
            ]
            packets = [each for each in container.demux() if each.size]
            sound = [bytes(each) for each in packets if each.stream.type == "audio"]
            times = [round(each.pts * each.time_base * 25) for each in packets if each.stream.index == 1]
            return pictures, container.metadata["title"], sound, sorted(times)

    source, path, _ = restored(tmp_path, name, output)
    assert facts(path) == facts(source)


def test_errors_tables_and_identifiers_are_carried_unchanged(tmp_path):
    source, path, _ = restored(tmp_path, "chips.fits")
    with fits.open(source) as before, fits.open(path) as after:
        assert [each.name for each in after] == [each.name for each in before]
        assert all(np.array_equal(before[at].data, after[at].data) for at in (2, 4, 5))
    crypto = OpenEXR.File(str(restored(tmp_path, "layers.exr")[1])).channels()["CryptoObject00"].pixels
    assert np.array_equal(crypto[..., 0], field(2, 24, 24, dtype="f4"))


def test_a_mask_leaves_no_copy_in_what_is_carried(tmp_path):
    with fits.open(restored(tmp_path, "chips.fits", mask=np.eye(24))[1]) as units:
        assert [each.name for each in units] == ["PRIMARY", "SCI", "SCI", ""]


def test_a_study_keeps_its_names_and_its_series_stay_apart(tmp_path):
    source, path, _ = restored(tmp_path, "study.zip")
    with zipfile.ZipFile(source) as before, zipfile.ZipFile(path) as after:
        assert after.namelist() == before.namelist()
        series = [
            pydicom.dcmread(io.BytesIO(after.read(name))).SeriesInstanceUID for name in after.namelist()
        ]
    assert [series.index(each) for each in series] == [0, 0, 2, 2, 2]


@pytest.mark.parametrize("name", ["layers.exr", "chips.fits", "chips.fits.gz", "stacks.dcm", "album.heic"])
def test_a_zips_members_may_each_hold_several(tmp_path, name):
    source = made(tmp_path, name)
    members = {f"{number}-{name}": source.read_bytes() for number in range(2)}
    (tmp_path / "in.zip").write_bytes(zipped(members))
    restore(tmp_path / "in.zip", tmp_path / "out.zip")
    with zipfile.ZipFile(tmp_path / "out.zip") as archive:
        assert archive.namelist() == [*members]
        archive.extractall(tmp_path)
    for member in members:
        assert_all_restored(all_images(source), all_images(tmp_path / member))


def test_a_study_may_have_reports_and_pictures_beside_its_series(tmp_path):
    report = pydicom.Dataset()
    report.SOPClassUID, report.SOPInstanceUID = pydicom.uid.BasicTextSRStorage, "1.2.3"
    report.file_meta = pydicom.FileMetaDataset()
    report.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    members = study_files() | {"report.dcm": by_pydicom(report), "key.png": by_pillow(field(0, 9, 9), "PNG")}
    (tmp_path / "in.zip").write_bytes(zipped(members))
    assert restore(tmp_path / "in.zip", tmp_path / "out.zip")["warnings"] == []
    with zipfile.ZipFile(tmp_path / "out.zip") as archive:
        assert sorted(archive.namelist()) == sorted(members)
        assert [name for name in members if archive.read(name) == members[name]] == ["report.dcm"]


def test_an_album_keeps_its_primary_picture(tmp_path):
    assert pillow_heif.open_heif(restored(tmp_path, "album.heic")[1]).primary_index == 1


def test_an_image_in_which_nothing_is_known_does_not_stop_the_others(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        tiff.write(field(0, 24, 24, dtype="f4"))
        tiff.write(np.full((8, 8), np.nan, "f4"))
    restore(tmp_path / "in.tif", tmp_path / "out.tif")
    first, second = all_images(tmp_path / "out.tif")
    assert (first.std() < 5, np.isnan(second).all()) == (True, True)


def test_a_page_that_changes_its_dtype_shares_the_byte_order(tmp_path):
    source, path, _ = restored(tmp_path, "stacks.tif", dtype="float32")
    assert_all_restored(all_images(source), all_images(path))


@pytest.mark.parametrize("name", ["scan.tif", "plate.zarr", "study.zip", "album.heic"])
def test_where_no_image_changes_the_input_comes_back(tmp_path, name):
    source, path, _ = restored(tmp_path, name, sigma=0)
    assert everything_in(path) == everything_in(source)


@pytest.mark.parametrize("name", ["scan.tif", "plate.zarr"])
def test_all_are_restored_in_place(tmp_path, name):
    before = all_images(path := made(tmp_path, name))
    restore(path, path)
    assert_all_restored(before, all_images(path))


def test_an_image_that_is_too_large_for_the_memory_goes_in_parts(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        tiff.write(field(0, 20, 160, 160))
        tiff.write(field(1, 24, 24))
    report = restore(tmp_path / "in.tif", tmp_path / "out.tif", memory="415MB")
    assert report["parts"]["count"] > 1
    assert_all_restored(all_images(tmp_path / "in.tif"), all_images(tmp_path / "out.tif"))
