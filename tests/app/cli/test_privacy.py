"""What is erased, stripped, attached or cropped, through the command."""

import zipfile

from tests.app.cli.test_cli import run  # noqa: F401
from tests.formats.attaching import MASK, SCENE, exif_with_thumbnail, gain_map_of, heif_with, reds_in_any_jpeg
from tests.formats.files import by_pillow, opened, zipped
from tests.formats.test_attached import LEFT


def test_the_command_leaks_nothing_and_keeps_a_gain_map(run, tmp_path):  # noqa: F811
    photo = by_pillow(SCENE, "JPEG", quality=95, exif=exif_with_thumbnail())
    (tmp_path / "a.jpg").write_bytes(photo)
    (tmp_path / "mask.png").write_bytes(by_pillow(MASK, "PNG"))
    (tmp_path / "a.zip").write_bytes(zipped({"Ann/1.jpg": photo, "Ann/2.jpg": photo}))
    (tmp_path / "a.avif").write_bytes(heif_with("avif", (b"clap", LEFT)))
    code, told = run("enhance", "a.jpg", "-o", "b.jpg", "-m", "fill", "--mask", "mask.png")
    assert (code, reds_in_any_jpeg((tmp_path / "b.jpg").read_bytes()), "thumbnail" in told) == (0, 0, True)
    run("enhance", "a.zip", "-o", "b.zip", "-m", "steerable", "--strip-metadata")
    assert zipfile.ZipFile(tmp_path / "b.zip").namelist() == ["frame0.jpg", "frame1.jpg"]
    run("enhance", "a.avif", "-o", "b.avif", "-m", "steerable", "-p", "sigma=3")
    written = (tmp_path / "b.avif").read_bytes()
    assert (opened(written).size, gain_map_of(written).shape) == ((32, 48), (24, 16))
