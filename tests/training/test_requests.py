import numpy as np
import pytest

from pellucid.core.network.inputs import opponent
from scenes.measures import rms
from scenes.pictures import astronaut
from training.requests import any_request

SIGMA = 0.05


@pytest.fixture(scope="module", params=[1, 3])
def requests(request):
    random = np.random.default_rng(0)
    wanted = opponent(astronaut(128).transpose(2, 0, 1)[: request.param] / np.float32(255))
    noise = opponent(SIGMA * random.standard_normal(wanted.shape, np.float32))
    return wanted, noise, [any_request(random, wanted, noise) for _ in range(200)]


def test_about_half_are_blind_and_aim_at_the_noise(requests):
    _, noise, made = requests
    blind = [each for each in made if each.told is None and each.strength == 1]
    assert 84 < len(blind) < 124
    assert all(each.noise is noise for each in blind)


def test_a_true_profile_has_the_noise_s_size_in_every_band(requests):
    wanted, noise, made = requests
    told = np.mean(
        [each.told for each in made if each.told is not None and each.noise is noise], axis=(0, 2, 3)
    )
    expected = [SIGMA] * 5 + [0] * 5 if len(wanted) == 1 else [SIGMA / 3**0.5] * 10
    np.testing.assert_allclose(told, expected, rtol=0.1)


def test_a_greater_strength_leaves_less_detail(requests):
    wanted, noise, made = requests
    stronger = sorted((each for each in made if each.strength > 1), key=lambda each: each.strength)
    details = [rms(np.diff(wanted + noise - each.noise)) for each in stronger]
    assert len(details) > 5
    assert details == sorted(details, reverse=True)
    assert details[-1] < 0.8 * rms(np.diff(wanted))
