import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import pellucid
from pellucid.registry import METHODS
from pellucid_app.cli import main
from tests.e2e.stack import decoded, encoded, noisy, noisy_png


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command beside a file in.png. Gives 0 or the error's sentence, and what was printed."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.png").write_bytes(noisy_png())

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pellucid", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, "".join(capsys.readouterr())

    return run


def test_enhance_gives_what_the_library_gives(run, tmp_path):
    assert run("enhance", "in.png", "-o", "out.png")[0] == 0
    np.testing.assert_array_equal(
        decoded((tmp_path / "out.png").read_bytes()), pellucid.enhance(noisy()).image
    )


@pytest.mark.parametrize(
    "flags",
    [
        ("-m", "Steerable", "-p", "sigma=30"),
        ("-m", "steerable", "--params", '{"sigma": 1}', "--param", "sigma=30"),
        ("-m", "steerable", "--params", "@params.json"),
        ("--steps", '[{"method": "steerable", "params": {"sigma": 30}}]'),
    ],
)
def test_ways_to_give_parameters(run, tmp_path, flags):
    (tmp_path / "params.json").write_text('{"sigma": 30}\r\n', "utf-16")
    assert run("enhance", "in.png", "-o", "out.npy", *flags)[0] == 0
    expected = pellucid.enhance(noisy(), "steerable", sigma=30).image
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)


def test_mask_format_and_stripping(run, tmp_path):
    mask, exif = np.eye(64, dtype=np.uint8), Image.Exif()
    exif[0x010F] = "Camera maker"
    (tmp_path / "in.png").write_bytes(encoded(noisy(), exif=exif))
    (tmp_path / "mask.png").write_bytes(encoded(mask))
    run("enhance", "in.png", "-o", "kept", "--format", "png", "--mask", "mask.png")
    run("enhance", "in.png", "-o", "stripped.png", "--strip-metadata")
    kept = (tmp_path / "kept").read_bytes()
    np.testing.assert_array_equal(decoded(kept), pellucid.enhance(noisy(), mask=mask).image)
    assert b"Camera maker" in kept
    assert b"Camera maker" not in (tmp_path / "stripped.png").read_bytes()


def test_nothing_is_overwritten_unasked(run, tmp_path):
    (tmp_path / "out.png").write_bytes(b"precious")
    (tmp_path / "link.png").symlink_to("in.png")
    assert "--overwrite" in run("enhance", "in.png", "-o", "out.png")[0]
    assert "is an input" in run("enhance", "in.png", "-o", "link.png", "--overwrite")[0]
    assert ((tmp_path / "out.png").read_bytes(), (tmp_path / "in.png").read_bytes()) == (
        b"precious",
        noisy_png(),
    )
    assert run("enhance", "in.png", "-o", "out.png", "--overwrite")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("enhance none.png -o out.png", "Cannot read 'none.png'"),
        ("enhance in.png -o out", "is not that of a known format"),
        ("enhance in.png -o in.png/new/out.png", "is a file"),
        ("enhance in.png -o out.png -m steerble", "Did you mean 'steerable'"),
        ("enhance in.png -o out.png -p sigma", "NAME=VALUE"),
        ("enhance in.png -o out.png -p sigma=-1", "sigma"),
        ("enhance in.png -o out.png --mask none.png", "mask: Cannot read"),
        ("methods nothing", "Unknown method"),
        ("api", "PELLUCID_REDIS_URL is not set"),
        ("worker", "PELLUCID_REDIS_URL is not set"),
    ],
)
def test_errors_are_one_sentence(run, monkeypatch, arguments, message):
    monkeypatch.delenv("PELLUCID_REDIS_URL", raising=False)
    assert message in run(*arguments.split())[0]


def test_methods_come_from_the_registry(run):
    assert [method["name"] for method in json.loads(run("methods", "--json")[1])["methods"]] == list(METHODS)
    listing = run("methods")[1]
    for name, method in METHODS.items():
        assert f"\n  {name} " in listing
        details = run("methods", name)[1]
        assert all(f"\n  {parameter} " in details for parameter in method.params.model_fields)


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pellucid_app", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "pydantic", "fastapi", "celery", "redis"}
    assert "enhance" in done.stdout
