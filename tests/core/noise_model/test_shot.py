import numpy as np
import pytest
from skimage import data

import pellucid
from scenes.raws import Camera


@pytest.mark.parametrize("full_well", [2000, 200])
@pytest.mark.parametrize("ground", [data.grass, data.gravel])
def test_aliased_texture_in_a_mosaic_is_not_taken_for_noise(ground, full_well):
    picture = data.astronaut()[:256, :384].astype(float)
    picture[:, 128:] = ground()[::2, ::2, None] * [0.9, 1, 0.7]
    camera, truth = Camera(full_well=full_well), Camera().frame(picture).astype(float)
    result = pellucid.enhance(camera.dng(picture), effort="fast")
    assert np.std(result.image - truth) < 1.1 * np.std(camera.frame(picture) - truth)
    assert np.mean(np.abs(result.image - truth) < 1.645 * result.uncertainty) > 0.8
