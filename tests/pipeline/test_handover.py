import numpy as np
import pytest

from pellucid.pipeline.steps import Step, run_steps
from pellucid.validation import settle
from scenes.measures import calibrate, psnr
from scenes.noises import add_noise, with_salt_and_pepper, with_stripes
from scenes.pictures import camera

NOISY = add_noise(camera(), 15)
MASK = np.random.default_rng(1).random(NOISY.shape) < 0.3


def chain(given, *methods, **options):
    return run_steps(settle(given, **options), [Step.parse(method, {}) for method in methods])


@pytest.mark.parametrize(
    ("given", "methods", "options"),
    [
        (with_stripes(NOISY), ("destripe", "steerable"), {}),
        (with_salt_and_pepper(NOISY), ("defects", "steerable"), {}),
        (NOISY, ("fill", "steerable"), {"mask": MASK}),
        (NOISY, ("steerable", "steerable"), {}),
        (NOISY, ("steerable", "fill"), {"mask": MASK}),
        (NOISY, ("steerable", "destripe"), {}),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, tuple) else "",
)
def test_a_chain_stays_calibrated(given, methods, options):
    result = chain(given, *methods, **options)
    assert 0.82 < calibrate(result.image - camera(), result.uncertainty).coverage < 0.96


def test_a_later_step_does_not_take_an_edge_for_a_gap():
    alone, then_filled = chain(NOISY, "steerable"), chain(NOISY, "steerable", "fill")
    np.testing.assert_allclose(then_filled.image, alone.image, atol=1e-3)
    np.testing.assert_allclose(then_filled.certainty, alone.certainty, atol=1e-3)


def test_filling_first_loses_little_against_one_pass():
    one, two = chain(NOISY, "steerable", mask=MASK), chain(NOISY, "fill", "steerable", mask=MASK)
    assert psnr(two.image, camera()) > psnr(one.image, camera()) - 0.6
