"""The command line with many inputs, streams, maps and comparisons."""

import io
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pellucid
from pellucid_app.cli import main
from pellucid_app.cli.batch import engines
from tests.e2e.stack import PELLUCID, decoded, encoded, noisy, noisy_png
from tests.formats.test_series import pages, slice_at


@pytest.fixture
def run(tmp_path, monkeypatch, capsysbinary):
    """Runs the command beside a folder `in` of pictures, one of them in a subfolder."""
    monkeypatch.chdir(tmp_path)
    Path("in/deep").mkdir(parents=True)
    for seed, name in enumerate(("a.png", "b [1].PNG", "deep/a.png", ".hidden.png")):
        Path("in", name).write_bytes(noisy_png(32, seed))
    Path("in/notes.txt").write_text("Not a picture.")

    def run(line, *more, stdin=b""):
        method = [] if " -m " in line else ["-m", "steerable"]
        monkeypatch.setattr(sys, "argv", ["pellucid", *line.split(), *more, *method])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(status=ending.value.code, out=out, err=err.decode())

    return run


def files(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file())


def restored(seed):
    return pellucid.enhance(noisy(32, seed), "steerable")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["in"], ["a.png", "b [1].PNG"]),
        (["in", "-r"], ["a.png", "b [1].PNG", "deep/a.png"]),
        (["in/**/a.*"], ["a.png", "deep/a.png"]),
        (["in/b [1].PNG", "in/a.png", "in/../in/a.png"], ["a.png", "b [1].PNG"]),
        (["in", "--format", "tiff"], ["a.tif", "b [1].tif"]),
    ],
)
def test_files_patterns_and_folders(run, words, expected):
    assert run("enhance -o out/new", *words).status == 0
    assert files("out/new") == expected
    np.testing.assert_array_equal(pellucid.read(Path("out/new", expected[0])).data, restored(0).image)


def test_a_file_with_no_suffix_keeps_its_format(run):
    pellucid.write(noisy(32), "in/deep/IM0001", format="dicom")
    assert run("enhance in/deep -o out").status == 0
    assert pellucid.read("out/IM0001").metadata["format"] == "dicom"


def test_bad_files_do_not_stop_the_rest(run):
    Path("in/a\x1b[2J.png").write_bytes(noisy_png()[:200])
    done = run("enhance none.png *.jpg in -o out --json")
    lines = [json.loads(line) for line in done.out.splitlines()]
    assert [line["error"] and line["error"]["code"] for line in lines] == [
        *("invalid_input", "invalid_input", "truncated_file", None, None)
    ]
    assert (lines[3]["written"], lines[3]["report"]["method"]) == (["out/a.png"], "steerable")
    assert (done.status, files("out")) == (1, ["a.png", "b [1].PNG"])
    assert "2 succeeded, 3 failed." in done.err
    assert "\x1b" not in done.err


def test_even_a_bug_stops_only_its_own_input(run, monkeypatch):
    monkeypatch.setattr(engines._Local, "run", lambda *_: 1 / 0)
    done = run("enhance in -o out")
    assert (done.status, done.err.count("ZeroDivisionError")) == (1, 2)


def test_no_file_is_lost(run):
    assert run("enhance in -o in --overwrite").err.count("is an input") == 2
    assert "is an input" in run("enhance in/deep/a.png in/a.png -o in --overwrite").err
    assert "is an input" in run("enhance in/a.png -o x.png --map certainty=in/a.png --overwrite").status
    assert Path("in/a.png").read_bytes() == noisy_png(32, 0)
    done = run("enhance in/a.png in/deep/a.png -o out --overwrite")
    assert (done.status, "is taken by a result of 'in/a.png'" in done.err) == (1, True)
    np.testing.assert_array_equal(decoded(Path("out/a.png").read_bytes()), restored(0).image)
    Path("x-comparison.png").write_text("precious")
    assert "--overwrite" in run("enhance in/a.png -o x.png --compare").status
    assert not Path("x.png").exists()


def test_a_second_run_skips_what_exists_and_does_not_eat_its_results(run):
    run("enhance in -r -o in/out")
    Path("in/out/a.png").write_text("kept")
    Path("in/out/deep/a.png").unlink()
    assert "1 succeeded, 2 skipped." in run("enhance in -r -o in/out --skip-existing").err
    assert files("in/out") == ["a.png", "b [1].PNG", "deep/a.png"]
    assert Path("in/out/a.png").read_text() == "kept"


def test_maps_and_the_comparison(run):
    assert run("enhance in/a.png -o x.png --map certainty --map uncertainty=u.npy --compare -q").err == ""
    result = restored(0)
    np.testing.assert_array_equal(pellucid.read("x-certainty.tif").data, result.certainty)
    np.testing.assert_array_equal(np.load("u.npy"), result.uncertainty)
    sheet = decoded(Path("x-comparison.png").read_bytes())[32:-8:8, 8::8, 0]
    for left, expected in ((0, noisy(32)), (33, result.image), (66, 255 * result.certainty)):
        np.testing.assert_allclose(sheet[:, left : left + 32], expected, atol=0.51)
    run("enhance in/a.png -o scan.nii.gz --map certainty")
    assert Path("scan-certainty.nii.gz").exists()


def test_streams(run):
    done = run("enhance - -o -", stdin=encoded(noisy(32), "TIFF"))
    assert pellucid.read(done.out).metadata["format"] == "tiff"
    np.testing.assert_array_equal(pellucid.read(done.out).data, restored(0).image)
    angle = decoded(run("analyze - -m orientation -o - --format npy", stdin=noisy_png(32)).out)
    np.testing.assert_array_equal(angle, pellucid.analyze(noisy(32), "orientation").outputs["angle"])


def test_analyses_in_a_batch(run):
    assert run("analyze in -m orientation --select angle -o out").status == 0
    assert files("out") == [
        f"{stem}/{name}" for stem in ("a", "b [1]") for name in ("angle.png", "angle.tif", "report.json")
    ]
    assert "2 skipped" in run("analyze in -m orientation -o out --skip-existing").err
    reports = [json.loads(line)["report"] for line in run("analyze in -m noise").out.splitlines()]
    assert [report["noise"]["sigma"] for report in reports] == pytest.approx([15, 15], rel=0.2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("enhance in -o out.png", "a folder is needed"),
        ("enhance in -o -", "takes one file"),
        ("enhance in -o out --map certainty=c.png", "cannot share"),
        ("enhance in -o out --map certanty", "Did you mean 'certainty'"),
        ("enhance in -o out -p sigma=-1", "sigma"),
        ("enhance in -o out -m orientation", "pellucid analyze"),
        ("enhance in/a.png -o - --json", "only one"),
        ("enhance in/a.png -o x.png --map certainty=x.png", "is taken"),
        ("enhance - in -o out", "the only input"),
        ("enhance - -o out/", "no name to keep"),
        ("enhance in -o out --server localhost", "http://127.0.0.1:8000"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(run, line, message):
    assert message in run(line).status
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_help_lists_the_chosen_methods_parameters(run):
    assert b"\n  sigma " in run("enhance --help -m patch").out


def test_a_terminal_gets_a_bar(run):
    ours, theirs = pty.openpty()
    command = [*PELLUCID, "enhance", "in", "-o", "out", "-m", "steerable"]
    with (
        subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}),
        os.fdopen(ours, "rb", 0) as screen,
    ):
        text = b""
        while b"succeeded" not in text and b"Error" not in text:
            text += screen.read(4096)
    os.close(theirs)
    assert b"2/2 in/b [1].PNG" in text
    assert b"100%" in text


def test_a_folder_of_one_series_is_a_volume_on_request(run):
    Path("series").mkdir()
    for height in (3, 1, 2):
        Path("series", f"IM{4 - height}").write_bytes(slice_at(height))
    assert run("enhance series --volume -o volume.npy").status == 0
    assert np.load("volume.npy")[:, 0, 0].round().tolist() == [1, 2, 3]
    assert run("enhance series --volume -o out").status == 0
    assert files("out") == ["IM1", "IM2", "IM3"]


def test_series_and_quality(run):
    Path("two.tif").write_bytes(pages(noisy(64), noisy(32)))
    for quality in (10, 95):
        assert run(f"enhance two.tif --series 1 --quality {quality} -o {quality}.jpg").status == 0
    assert pellucid.read("10.jpg").data.shape == (32, 32)
    assert Path("10.jpg").stat().st_size < Path("95.jpg").stat().st_size
    assert run("enhance two.tif --series 2 -o none.png").status != 0


def test_a_new_folder_a_psf_and_the_closing_line(run):
    psf = np.outer(*[np.array([1, 4, 6, 4, 1], np.uint8)] * 2)
    Path("psf.png").write_bytes(encoded(psf))
    expected = pellucid.enhance(noisy(32), "deblur", psf=psf).image
    for name, flag in (("a", "--psf psf.png"), ("b", "-p psf=psf.png")):
        assert run(f"enhance in/a.png -m deblur {flag} -o new/dir/{name}.png").status == 0
        np.testing.assert_array_equal(pellucid.read(f"new/dir/{name}.png").data, expected)
    assert "is for the method deblur" in run("enhance in/a.png --psf psf.png -o c.png").status
    closing = run("enhance in/a.png -m auto -o c.png").err
    assert re.search(r"Wrote c.png in .* chosen by auto. Noise: \w+, sigma 1.* Faults: none found.", closing)


@pytest.mark.parametrize("command", ["enhance", "analyze", "methods", "serve", "api", "worker"])
def test_help_shows_no_python(command):
    assert not re.search(r"<\w|\{IN", subprocess.check_output([*PELLUCID, command, "--help"], text=True))
