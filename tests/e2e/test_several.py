"""Files with several images, and files that belong together, through the command and the service."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import pellucid
from pellucid_app.cli import main
from tests.e2e.stack import decoded, finish, problem, serving, submit
from tests.formats import instruments, test_microscopes, test_zarr
from tests.formats.files import scattered, tiff_of, zipped
from tests.formats.several import MARK, all_images, assert_all_restored, field, made, study_files
from tests.formats.test_series import PLANES, ome_file
from tests.formats.test_several import everything_in
from tests.formats.test_sidecars import PLACED, a_map, place_of

ASKED = {"method": "steerable", "params": '{"sigma": 8}'}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("several"), worker_memory="415MB") as started:
        yield started


@pytest.fixture(params=["here", "served"])
def enhance(request, tmp_path, monkeypatch):
    """Gives the exit status, or the error's text."""
    monkeypatch.chdir(tmp_path)
    where = ["--server", request.getfixturevalue("stack").url] if request.param == "served" else []

    def run(line):
        words = ["pellucid", "enhance", "-m", "steerable", "-p", "sigma=8", *where, *line.split()]
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code

    return run


def alone(source, series):
    return pellucid.enhance(pellucid.read(source, series=series), "steerable", sigma=8)


@pytest.mark.parametrize("name", ["scan.tif", "tracks.mkv"])
def test_the_command_writes_what_the_library_does(enhance, tmp_path, name):
    source, sure = made(tmp_path, name), tmp_path / "expected.tif"
    assert enhance(f"{name} -o out-{name} --map certainty=sure.tif --compare") == 0
    pellucid.enhance_file(source, f"expected-{name}", "steerable", sigma=8, maps={"certainty": sure})
    for found, expected in ((f"out-{name}", f"expected-{name}"), ("sure.tif", sure)):
        np.testing.assert_equal(all_images(Path(found)), all_images(Path(expected)))
    assert len([*tmp_path.glob("*-comparison.png")]) == 1


def test_the_command_refuses_a_format_that_holds_one_unless_series_names_it(enhance, tmp_path):
    made(tmp_path, "scan.tif")
    assert "`series`" in enhance("scan.tif -o out.png")
    assert enhance("scan.tif -o out.png --series 1") == 0
    assert pellucid.read("out.png").data.shape == (24, 32, 3)


def test_a_folder_with_a_study_comes_back_whole(enhance, tmp_path):
    (tmp_path / "study").mkdir()
    for name, data in study_files().items():
        (tmp_path / "study" / name).write_bytes(data)
    assert enhance("study --volume -o out") == 0
    before, after = (
        [all_images(Path(folder, name))[0] for name in study_files()] for folder in ("study", "out")
    )
    assert all(new.std() < old.std() for old, new in zip(before, after, strict=True))


def test_a_map_keeps_its_place_and_its_sidecars_obey_the_rules(enhance, tmp_path):
    (tmp_path / "in").mkdir()
    source = a_map(tmp_path / "in", "a.png")
    assert enhance("in -o out --map certainty") == 0
    assert (place_of("out/a.png"), place_of("out/a-certainty.tif")[:2]) == (PLACED, PLACED[:2])
    assert np.array_equal(pellucid.read("out/a.png").data, alone(source, None).image)
    Path("b.wld").write_text("the user's own")
    assert "'b.wld' exists" in enhance("in/a.png -o b.png")
    assert not Path("b.png").exists()
    assert (enhance("in/a.png -o b.png --overwrite"), place_of("b.png")) == (0, PLACED)


def test_the_files_of_a_set_and_a_headers_samples_are_read(enhance):
    places = [(f"{time}.ome.tif", time, 8) for time in range(3)]
    for time, (name, *_) in enumerate(places):
        Path(name).write_bytes(ome_file(PLANES[time], places, f'UUID="urn:{name}"'))
    Path("a.raw").write_bytes(field(0, 24, 24).tobytes())
    Path("a.nhdr").write_text(
        "NRRD0004\ntype: uint8\ndimension: 2\nsizes: 24 24\nencoding: raw\ndata file: a.raw\n"
    )
    for name in ("1.ome.tif", "a.nhdr"):
        assert enhance(f"{name} -o out.npy --overwrite") == 0
        assert np.array_equal(np.load("out.npy"), alone(name, None).image)


def test_a_set_of_positions_comes_whole_from_one_file_and_once_from_all(enhance):
    Path("in").mkdir()
    pixels = 'DimensionOrder="XYCZT" Type="uint8" SizeX="24" SizeY="24" SizeZ="1" SizeC="1" SizeT="1"'
    images = "".join(
        f'<Image ID="Image:{at}"><Pixels ID="Pixels:{at}" {pixels}>'
        f'<Channel ID="Channel:{at}" SamplesPerPixel="1"/>'
        f'<TiffData IFD="0"><UUID FileName="{at}.ome.tif">urn:{at}</UUID></TiffData></Pixels></Image>'
        for at in range(2)
    )
    fields = [field(at, 24, 24) for at in range(2)]
    for at, own in enumerate(fields):
        text = f'<OME xmlns="x" UUID="urn:{at}">{images}</OME>'
        tifffile.imwrite(f"in/{at}.ome.tif", own, description=text, metadata=None)
    assert (enhance("in/1.ome.tif -o whole.ome.tif"), enhance("in -o out")) == (0, 0)
    assert_all_restored(fields, all_images(Path("whole.ome.tif")))
    assert_all_restored(fields, [each for at in range(2) for each in all_images(Path(f"out/{at}.ome.tif"))])


def test_a_job_has_all_images_and_shows_or_converts_each(stack, tmp_path):
    source, client = made(tmp_path, "scan.tif"), stack.client
    job = finish(client, submit(client, source.read_bytes(), **ASKED))
    image, root = job["outputs"]["image"]["href"], f"/v1/jobs/{job['id']}"
    assert [each["series"] for each in job["report"]["images"]] == [0, 1, 2]
    assert job["summary"].startswith("All 3 images")
    (tmp_path / "out.tif").write_bytes(client.get(image).content)
    assert_all_restored(all_images(source), all_images(tmp_path / "out.tif"))
    assert len(pellucid.read(client.get(f"{image}?format=zarr").content, series=2).data) == 33
    assert "`series`" in problem(client.get(f"{image}?format=png"), 422, "invalid_parameter")
    problem(client.get(f"{image}?series=3"), 422, "invalid_parameter")
    for series in range(3):
        expected = alone(source, series)
        for name, array in expected.outputs.items():
            fetched = client.get(f"{root}/outputs/{name}?format=npy&series={series}").content
            assert np.array_equal(decoded(fetched), array)
        assert (
            pellucid.read(client.get(f"{image}?series={series}").content).data.shape == expected.image.shape
        )
        for link in (f"{image}/preview", f"{root}/input/preview"):
            shown = decoded(client.get(f"{link}?series={series}").content)
            assert shown.shape[:2] == expected.certainty.shape[-2:]
    assert client.get(f"{root}/samples?series=2").json()["input"] == [field(3, 33, 24)[0, 0]]
    chained = client.post("/v1/enhance", data={"source": f"{image}?series=1&format=png", **ASKED})
    assert decoded(chained.content).shape == (24, 32, 3)


def test_a_plate_keeps_its_labels_unless_it_is_stripped(enhance, tmp_path):
    made(tmp_path, "plate.zarr")
    assert (enhance("plate.zarr -o out.zarr"), enhance("plate.zarr -o bare.zarr --strip-metadata")) == (0, 0)
    assert np.array_equal(zarr.open_array(f"out.zarr/A/1/0/labels/{MARK}/0", mode="r")[:], np.eye(24))
    assert MARK.encode() not in everything_in(Path("bare.zarr"))


def test_a_lossy_tiff_stays_so_unless_tiff_is_named_and_a_clean_one_comes_back(stack, tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "in.tif", shaped=False) as tiff:
        for number in range(2):
            tiff.write(field(number, 32, 32 + 16 * number), compression="jpeg", compressionargs={"level": 95})
    client = stack.client
    href = finish(client, submit(client, source.read_bytes(), **ASKED))["outputs"]["image"]["href"]
    assert tiff_of(client.get(href).content).pages[0].compression == tifffile.COMPRESSION.JPEG
    assert np.array_equal(
        tiff_of(client.get(f"{href}?format=tiff").content).pages[0].asarray(), alone(source, 0).image
    )
    same = client.post(
        "/v1/enhance", files={"image": source.read_bytes()}, data=ASKED | {"params": '{"sigma": 0}'}
    )
    assert same.content == source.read_bytes()


def test_the_service_refuses_at_once_what_cannot_hold_them(stack, tmp_path):
    files = {"image": made(tmp_path, "study.zip").read_bytes()}
    assert "`series`" in problem(
        stack.client.post("/v1/jobs", files=files, data={"format": "nifti"}), 422, "invalid_parameter"
    )


def test_one_of_the_images_may_need_parts(stack, tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "in.tif") as tiff:
        tiff.write(field(0, 20, 160, 160))
        tiff.write(field(1, 24, 24))
        tiff.write(field(2, 16, 24))
    with pellucid.Client(stack.url) as client:
        job = client.wait(client.submit(source, "steerable", params={"sigma": 8}))
        client.download(job, tmp_path / "out.tif")
        assert job.report["parts"]["count"] > 1
        assert_all_restored(all_images(source), all_images(tmp_path / "out.tif"))
        assert np.array_equal(client.result(job, series=2).image, alone(source, 2).image)
        assert "main image" in client.result(job, outputs=["image"]).report["warnings"][0]


def test_the_client_gives_one_image_as_the_library_does(stack, tmp_path):
    source = made(tmp_path, "scan.tif")
    with pellucid.Client(stack.url) as client:
        result = client.enhance(source, "steerable", sigma=8)
    assert np.array_equal(result.image, alone(source, None).image)
    assert "Only number 0" in result.report["warnings"][0]


def test_beside_may_be_any_zip_and_must_be_one(stack):
    header = b"NRRD0004\ntype: uint8\ndimension: 2\nsizes: 24 24\nencoding: raw\ndata file: a.raw\n"

    def post(beside):
        return stack.client.post(
            "/v1/enhance", files={"image": header, "beside": beside}, data={**ASKED, "format": "npy"}
        )

    assert_all_restored(
        [field(0, 24, 24)], [decoded(post(zipped({"in/a.raw": field(0, 24, 24).tobytes()})).content)]
    )
    assert "must be a zip" in problem(post(b"raw"), 422, "invalid_input")
    problem(post(zipped({"a.raw": bytes(70 << 20)})), 413, "too_large")


def test_a_sharded_zarr_of_version_6_stays_one(enhance, tmp_path):
    samples = np.random.default_rng(0).normal(500, 8, (2, 16, 20)).astype("u2")
    layout = {"chunks": (1, 8, 4), "shards": (2, 8, 20)}
    source = test_zarr.stored(tmp_path / "a.zarr", test_zarr.version_6(), samples=samples, **layout)
    assert enhance("a.zarr -o b.zarr") == 0
    written = zarr.open_group(tmp_path / "b.zarr")
    assert (written.attrs["ome"]["version"], written["0"].shards) == ("0.6", (2, 8, 20))
    expected = pellucid.enhance(samples, "steerable", sigma=8, axes="CYX", spacing=(0.5, 0.25))
    assert pellucid.read(source).spacing == pellucid.read(tmp_path / "b.zarr").spacing == (0.5, 0.25)
    np.testing.assert_allclose(written["0"][:], expected.image, atol=1)


def test_microscope_series_keep_their_scans_and_intervals(enhance, tmp_path):
    scans = [scattered(*shape, dtype="u2") for shape in ((3, 2, 9, 8), (2, 12, 8))]
    (tmp_path / "a.lif").write_bytes(instruments.as_lif(*scans, orders=["TCZX", "CZX"]))
    (tmp_path / "b.nd2").write_bytes(test_microscopes.nd2_at([1, 8, 15, 22]))
    assert enhance("a.lif -o a.ome.tif") == enhance("b.nd2 -o b.ome.tif") == 0
    found = tiff_of((tmp_path / "a.ome.tif").read_bytes()).series
    assert [each.shape for each in found] == [scan.shape for scan in scans]
    assert test_microscopes.pixels((tmp_path / "b.ome.tif").read_bytes())["TimeIncrement"] == 7
