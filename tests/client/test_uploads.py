"""What the service decodes from the client's form is what the library would have been given."""

from contextlib import ExitStack

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pellucid import Image
from pellucid.axes import position_shape
from pellucid.client.uploads import Inputs, form_text, prepare
from pellucid.jobs.request import parse_request
from pellucid.jobs.work import load_input


@st.composite
def images(draw):
    axes = "".join(
        draw(st.permutations(draw(st.sampled_from(["YX", "YXC", "ZYX", "TYXC", "TZYX", "TZYXC"]))))
    )
    shape = tuple(draw(st.integers(1, 5)) for _ in axes)
    random = np.random.default_rng(0)
    return Image(
        random.integers(4096, size=shape, dtype=np.uint16),
        axes,
        certainty=random.random(position_shape(axes, shape), np.float32),
        nodata=draw(st.sampled_from([None, 7])),
        alpha=draw(st.sampled_from([None, "straight", "premultiplied"])) if axes[-1] == "C" else None,
    )


@given(images())
@settings(max_examples=150)
def test_any_image_arrives_whole(image):
    with ExitStack() as stack:
        upload = prepare(Inputs(image), stack)
        request = parse_request({name: form_text(value) for name, value in upload.fields.items() if value})
        arrived = load_input(request, {name: file for name, (_, file) in upload.files.items()}, 10**6)
    np.testing.assert_array_equal(arrived.data, image.data, strict=True)
    np.testing.assert_array_equal(arrived.certainty, image.certainty, strict=True)
    for name in ("axes", "nodata", "alpha"):
        assert getattr(arrived, name) == getattr(upload.source, name)
