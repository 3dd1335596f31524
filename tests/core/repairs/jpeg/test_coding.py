import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, stats

from pellucid.core.repairs.jpeg.coding import CHROMA_TABLE, LUMA_TABLE, Plane, table_at
from pellucid.core.repairs.jpeg.restoration import _mean_in_cell


@pytest.mark.parametrize("quality", [1, 10, 33, 50, 75, 100])
def test_tables_are_those_of_libjpeg(quality):
    file = io.BytesIO()
    Image.new("RGB", (8, 8)).save(file, "JPEG", quality=quality)
    written = Image.open(file).quantization
    for index, table in enumerate((LUMA_TABLE, CHROMA_TABLE)):
        assert table_at(quality, table).ravel().tolist() == list(written[index])


def test_the_stored_plane_is_recovered_from_its_interpolation():
    stored = np.random.default_rng(0).standard_normal((16, 24)).astype(np.float32)
    plane = Plane(CHROMA_TABLE, (2, 2))
    decoded = plane.expanded(stored, (32, 48))
    np.testing.assert_allclose(
        decoded, ndimage.zoom(stored, 2, order=1, mode="nearest", grid_mode=True), atol=1e-5
    )
    np.testing.assert_allclose(plane.stored(decoded), stored, rtol=0.02, atol=0.05)


@pytest.mark.parametrize("spread", [0.05, 0.3, 5])
def test_the_mean_in_a_cell_is_that_of_a_truncated_gaussian(spread):
    centres = np.linspace(-0.5 - 3 * spread, 0.5 + 3 * spread, 21)
    truth = stats.truncnorm.mean((-0.5 - centres) / spread, (0.5 - centres) / spread, centres, spread)
    np.testing.assert_allclose(
        _mean_in_cell(centres.astype(np.float32), np.float32(spread)), truth, atol=1e-3
    )
