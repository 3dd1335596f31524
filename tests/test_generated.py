"""The files that are made from declarations in the source agree with them."""

import pytest

from tools import metadata_page, reference, stubs
from tools.record import COMMAND


@pytest.mark.parametrize(
    ("path", "render"),
    [
        (reference.PAGE, reference.render),
        (metadata_page.PAGE, metadata_page.render),
        (stubs.STUB, stubs.render),
    ],
)
def test_the_generated_files_are_current(path, render):
    if path.read_text("utf-8") != render():
        pytest.fail(f"{path.name} is out of date. Run: {COMMAND}", pytrace=False)
