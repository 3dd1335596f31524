"""No run loses an input, widens who can read it, mixes two results or passes over a file in silence."""

import gzip
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import pellucid
from pellucid_app.cli import main
from tests.e2e.stack import noisy, serving
from tests.formats.test_series import pages

WORLD = "30\n0\n0\n-30\n500000\n6000000\n"


@pytest.fixture(autouse=True)
def _in_a_public_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    usual = os.umask(0o022)
    yield
    os.umask(usual)


@pytest.fixture
def enhance(monkeypatch, capsys):
    """Gives the exit status, or the error's text, and what was said."""

    def run(line):
        monkeypatch.setattr(sys, "argv", ["pellucid", "enhance", "-m", "steerable", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capsys.readouterr().err

    return run


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def mode(path):
    return Path(path).stat().st_mode & 0o777


def slices(folder, count, name="{}.png"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for index in range(count):
        pellucid.write(noisy(32, index), Path(folder, name.format(index)))


@pytest.fixture
def inputs():
    slices("stack", 3)
    pellucid.write(noisy(32), "outer.zarr")
    pellucid.write(noisy(32), "outer.zarr/inner.zarr")
    Path("outer.zarr/notes.txt").write_text("No result carries this.")
    pellucid.write(noisy(32), "map.png")
    Path("map.pgw").write_text(WORLD)
    Path("samples.npy").write_bytes(noisy(32).tobytes())
    header = "NRRD0004\ntype: uint8\ndimension: 2\nsizes: 32 32\nencoding: raw\ndata file: samples.npy\n\n"
    Path("detached.nhdr").write_text(header)
    Path("params.json").write_text("{}")
    Path("linked").mkdir()
    Path("linked/0.png").symlink_to("../map.png")
    return everything()


@pytest.mark.parametrize(
    "line",
    [
        "outer.zarr/inner.zarr -o outer.zarr",
        "outer.zarr -o outer.zarr/inner.zarr",
        "stack --volume -o stack/1.png",
        "stack --volume -o stack",
        "linked --volume -o map.png",
        "detached.nhdr -o samples.npy",
        "map.png -o new.png --map certainty=map.pgw --map-format npy",
        "map.png --mask detached.nhdr -o samples.npy",
        "map.png --params @params.json -o params.json --format png",
        "map.png -m deblur --psf stack/0.png -o stack/0.png",
    ],
)
def test_the_command_replaces_nothing_that_it_reads(enhance, inputs, line):
    assert "an input" in enhance(f"{line} --overwrite")[0]
    assert everything() == inputs


def test_a_result_spares_what_a_later_input_needs(enhance, inputs):
    shutil.copy("map.png", "stack/samples.png")
    assert enhance("stack/samples.png detached.nhdr -o . --format npy --overwrite")[0] == 1
    assert everything().items() >= inputs.items()


@pytest.mark.parametrize(
    ("source", "path", "options"),
    [
        ("outer.zarr/inner.zarr", "outer.zarr", {}),
        ("outer.zarr", "outer.zarr", {}),
        ("detached.nhdr", "samples.npy", {}),
        ("map.png", "new.png", {"maps": {"certainty": "map.png"}}),
        ("map.png", "new.tif", {"maps": {"certainty": "new.tif"}}),
        ("map.png", "stack/0.png", {"mask": "stack/0.png"}),
        ("two.tif", "two.tif", {"series": 1}),
        ("stack/0.png", "stack/0.png", {"format": "jpeg"}),
    ],
)
def test_the_library_loses_nothing_that_it_reads(inputs, source, path, options):
    Path("two.tif").write_bytes(pages(noisy(64), noisy(32)))
    before = everything()
    with pytest.raises(pellucid.InvalidParameterError, match=r"input|same path"):
        pellucid.enhance_file(source, path, "steerable", **options)
    assert everything() == before


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.zarr"])
def test_a_file_that_loses_nothing_is_restored_in_place(name):
    pellucid.write(noisy(32), name)
    expected = pellucid.enhance(name, "steerable").image
    pellucid.enhance_file(name, name, "steerable")
    np.testing.assert_allclose(pellucid.read(name).data, expected, atol=8 if name == "a.jpg" else 0)
    assert [path.name for path in Path().iterdir()] == [name]


@pytest.mark.parametrize(("given", "expected"), [(0o600, 0o600), (0o440, 0o640), (0o444, 0o644)])
def test_results_have_their_inputs_readers(enhance, given, expected):
    slices("in", 2)
    Path("in/0.png").chmod(given)
    enhance("in -o out --map certainty --compare")
    enhance("in --volume -o stack")
    pellucid.enhance_file("in/0.png", "a.zarr", "steerable", maps={"certainty": "b.tif"})
    pellucid.write(pellucid.enhance("in/0.png", "steerable"), "c.tif", output="certainty")
    with Path("in/0.png").open("rb") as file:
        pellucid.write(pellucid.read(file), "d.png", strip_metadata=True)
    written = ["out/0.png", "out/0-certainty.tif", "out/0-comparison.png", "stack/1.png", "a.zarr/zarr.json"]
    assert {mode(name) for name in (*written, "b.tif", "c.tif", "d.png")} == {expected}
    assert mode("out/1.png") == 0o644


def test_a_private_folder_and_a_private_earlier_result_count(enhance):
    slices("in", 1)
    pellucid.write(noisy(32), "old.zarr")
    Path("old.zarr").chmod(0o700)
    enhance("in/0.png -o old.zarr --overwrite")
    Path("in").chmod(0o700)
    enhance("in -o out")
    assert (mode("old.zarr"), mode("out/0.png")) == (0o700, 0o600)


def test_a_stack_replaces_a_longer_one_and_nothing_else(enhance):
    slices("long", 11, "z{:02}.png")
    slices("short", 3, "z{}.png")
    enhance("long --volume -o out")
    Path("out/notes.txt").write_text("Mine.")
    assert enhance("short --volume -o out --overwrite")[0] == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["notes.txt", "z0.png", "z1.png", "z2.png"]
    slices("out", 1, "holiday.png")
    before = everything()
    assert "holiday.png" in enhance("long --volume -o out --overwrite")[0]
    assert everything() == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize(
    "call", ["pellucid.write(pellucid.read('a.png'), 'b.png')", "from pellucid_app.cli import main; main()"]
)
def test_a_signal_leaves_no_partial_file(number, call):
    pellucid.write(noisy(32), "a.png")
    program = f"import os, pellucid; os.fsync = lambda _: os.kill(os.getpid(), {int(number)}); {call}"
    arguments = ["enhance", "a.png", "-o", "b.png", "-m", "steerable"]
    assert subprocess.run([sys.executable, "-c", program, *arguments], check=False).returncode == -number
    assert [path.name for path in Path().iterdir()] == ["a.png"]


def test_a_programs_signals_are_as_before_afterwards():
    before = signal.getsignal(signal.SIGTERM)
    pellucid.write(noisy(32), "a.png")
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_folder_run_restores_what_it_can_read_and_names_the_rest(enhance):
    slices("in/deeper", 1)
    slices("in", 1)
    Path("in/0.pgw").write_text(WORLD)
    tifffile.imwrite("scan.ome.tif", noisy(32))
    Path("in/scan.ome.tif.gz").write_bytes(gzip.compress(Path("scan.ome.tif").read_bytes()))
    Path("in/layers.psd").write_bytes(b"8BPS" + bytes(40))
    Path("in/log.gz").write_bytes(gzip.compress(b"Words. " * 99))
    status, said = enhance("in -o out -q")
    expected = pellucid.enhance("scan.ome.tif", "steerable").image
    np.testing.assert_array_equal(tifffile.imread("out/scan.ome.tif"), expected)
    skipped = [line.split()[1] for line in said.splitlines() if "was skipped" in line]
    assert (status, skipped) == (0, ["in/deeper", "in/layers.psd", "in/log.gz"])


@pytest.mark.slow
def test_the_same_holds_through_a_service(enhance, inputs, tmp_path_factory):
    Path("scan.png.gz").write_bytes(gzip.compress(Path("map.png").read_bytes()))
    Path("scan.png.gz").chmod(0o600)
    slices("out", 5)
    with serving(tmp_path_factory.mktemp("service")) as service, pellucid.Client(service.url) as client:
        there = f"--overwrite --server {service.url}"
        for line in ("outer.zarr/inner.zarr -o outer.zarr", "detached.nhdr -o samples.npy"):
            assert "an input" in enhance(f"{line} {there}")[0]
        assert enhance(f"stack --volume -o out {there}")[0] == 0
        assert enhance(f"scan.png.gz -o a.png --map certainty {there}")[0] == 0
        client.download(client.submit("scan.png.gz", "steerable").id, "b.png")
        pellucid.write(client.enhance("scan.png.gz", "steerable"), "c.png")
    assert everything().items() >= inputs.items()
    assert len(list(Path("out").iterdir())) == 3
    assert {mode(name) for name in ("a.png", "a-certainty.tif", "b.png", "c.png")} == {0o600}


def test_a_gzipped_file_is_bounded_and_checked():
    pellucid.write(noisy(128), "a.tif")
    plain = Path("a.tif").read_bytes()
    with pytest.raises(pellucid.TooLargeError, match="unpacks"):
        pellucid.read(gzip.compress(plain + bytes(34 << 20), 1), max_samples=128 * 128)
    with pytest.raises(pellucid.InvalidInputError, match="cut off"):
        pellucid.read(gzip.compress(plain)[:-100])
