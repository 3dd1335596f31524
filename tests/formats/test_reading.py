"""Bad input, and the limits."""

import subprocess
import sys
import tempfile
import zlib

import nibabel
import numpy as np
import pytest

import pellucid
from pellucid import errors, formats
from pellucid.formats import table
from tests.formats.bombs import bombs
from tests.formats.files import (
    WRITTEN,
    by_numpy,
    encoded,
    ramp,
    read,
)
from tests.formats.mutations import SAMPLED, sample_files


@pytest.fixture(scope="module")
def samples():
    return sample_files()


STREAMS = ("h264", "mpegts", "mpeg", "dv", "flv", "mxf")


@pytest.mark.parametrize("format", WRITTEN)
def test_the_format_is_told_from_the_content(format, samples, tmp_path):
    path = tmp_path / "misnamed.png"
    path.write_bytes(samples[format])
    with tempfile.SpooledTemporaryFile() as spooled, tempfile.TemporaryFile() as unnamed:
        for file in (spooled, unnamed):
            formats.encode(pellucid.Result({"image": ramp(16, 16)}, {}), "image", file, format=format)
        assert {read(source).metadata["format"] for source in (path, spooled, unnamed)} == {format}


@pytest.mark.parametrize("share", [0.4, 0.7, 0.95])
@pytest.mark.parametrize("format", SAMPLED)
def test_a_cut_off_file_is_told_so(format, share, samples):
    # What follows the samples in these is no loss.
    data = samples[format][
        : {"fits": 2880 + 3 * 32 * 32 * 3, "mxf": len(samples[format]) * 9 // 10}.get(format)
    ]
    try:
        told = pellucid.read(data[: int(share * len(data))]).metadata["warnings"]
    except errors.TruncatedFileError as error:
        told = [str(error)]
    else:
        assert format in STREAMS
    assert "cut off" in told[0]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory.")
@pytest.mark.slow
def test_damage_gives_an_image_or_a_clear_error_within_bounds():
    command = [sys.executable, "-m", "tests.formats.mutations", "40"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert ended.returncode == 0, ended.stderr[-3000:]


@pytest.mark.parametrize(
    ("data", "code", "message"),
    [
        (b"", "empty_file", "empty"),
        (b"Hello\n", "unsupported_format", "text, not an image"),
        (b"#EXTM3U\n#EXTINF:1,\nother.ts\n", "unsupported_format", "text"),
        (b"%PDF-1.7\n\0", "unsupported_format", "PDF"),
        (bytes(500), "unsupported_format", "not an image"),
        (b"\x89PN", "truncated_file", "cut off"),
        (by_numpy(np.array([[{}]]), allow_pickle=True), "unsupported_format", "pickled"),
        (by_numpy(np.ones((2, 2), "m8[s]")), "unsupported_format", "timedelta"),
        (by_numpy(np.ones(5)), "invalid_input", "2 to 5 axes"),
        ("no/such/file.png", "invalid_input", "No such file"),
        (np.ones((2, 2)), "invalid_input", "give a path"),
    ],
    ids=range(11),
)
def test_what_is_no_image_is_named(data, code, message):
    with pytest.raises(pellucid.InvalidInputError, match=message) as caught:
        pellucid.read(data)
    assert caught.value.code == code


@pytest.mark.parametrize("format", SAMPLED)
def test_the_limit_is_exact(format, samples):
    size = read(samples[format]).data.size
    assert pellucid.read(samples[format], max_samples=size).data.size == size
    with pytest.raises(pellucid.TooLargeError, match=f"limit is {size - 1:,}"):
        formats.probe(samples[format], max_samples=size - 1)


@pytest.mark.parametrize(
    ("format", "extra"), [("heic", "heif"), ("dicom", "medical"), ("nifti-gz", "medical"), ("mp4", "video")]
)
def test_an_absent_extra_is_named(format, extra, samples, monkeypatch):
    monkeypatch.setattr(table, "find_spec", lambda name: None)
    for attempt in (lambda: read(samples[format]), lambda: encoded(ramp(8, 8), format=format)):
        with pytest.raises(errors.MissingExtraError, match=rf"pellucid\[{extra}\]"):
            attempt()


def test_importing_loads_neither_numba_nor_the_extras():
    code = "import sys, pellucid.formats\n"
    code += "print({'numba', 'av', 'nibabel', 'pydicom', 'pillow_heif', 'astropy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


CAPPED = """
import pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
import pellucid
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        pellucid.read(path)
    except pellucid.PellucidError as error:
        print(path.name, error.code, "memory" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory.")
def test_small_files_that_declare_huge_images_are_refused_under_a_memory_cap(tmp_path):
    files = bombs()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    printed = subprocess.check_output(
        [sys.executable, "-c", CAPPED, tmp_path], text=True, env={"OPENBLAS_NUM_THREADS": "1"}
    )
    assert printed.splitlines() == [f"{name} too_large False" for name in sorted(files)]


def test_what_follows_the_declared_samples_is_not_unpacked():
    """The stream is broken after its first megabyte, which would be noticed if it were read."""
    packer = zlib.compressobj(wbits=31)
    start = packer.compress(nibabel.Nifti1Image(ramp(4, 4, 4), None).to_bytes() + bytes(1 << 20))
    assert read(start + packer.flush(zlib.Z_FULL_FLUSH) + b"\xff" * 99).data.shape == (4, 4, 4)
