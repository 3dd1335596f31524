from email.message import Message
from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pellucid_app.filenames import content_disposition, download_name, plain_name


@pytest.mark.parametrize(
    ("upload", "output", "suffix", "name"),
    [
        ("scan.png", "image", ".png", "scan-restored.png"),
        ("scan.v2.JPEG", "image", ".jpg", "scan.v2-restored.jpeg"),
        ("brain.nii.gz", "certainty", ".nii.gz", "brain-certainty.nii.gz"),
        ("C:\\Users\\me\\写真.png", "certainty", ".tif", "写真-certainty.tif"),
        ("../../.profile", "image", ".png", "profile-restored.png"),
        ("a\r\nb\u202e.png", "image", ".png", "ab-restored.png"),
        ("cells.OME.tiff", "image", ".ome.tif", "cells-restored.ome.tif"),
        (None, "image", ".png", "restored.png"),
    ],
)
def test_download_names(upload, output, suffix, name):
    assert download_name(plain_name(upload), output, suffix) == name


@settings(derandomize=True, deadline=None)
@given(st.text(st.characters() | st.sampled_from("\"\\/;%\r\n'="), max_size=400))
def test_any_name_is_one_safe_header(upload):
    name = download_name(plain_name(upload), "image", ".png")
    header = content_disposition(name)
    assert header.isascii()
    assert header.isprintable()
    assert len(name.encode()) <= 255
    message = Message()
    message["Content-Disposition"] = header
    assert {key for key, _ in message.get_params(header="Content-Disposition")} == {"attachment", "filename"}
    assert not set("/\\") & set(name)
    assert name == (unquote(header.rpartition("''")[2]) if "filename*" in header else message.get_filename())
