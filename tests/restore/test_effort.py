import itertools

import numpy as np
import pytest

import pellucid
from pellucid.core.patches import refinement
from scenes.measures import psnr, rms
from scenes.noises import add_blurred_noise, add_noise
from scenes.pictures import astronaut, blobs, camera


@pytest.fixture
def allow(monkeypatch):
    """Scales every allowance down, so that small pictures meet what large ones do."""

    def allow(work):
        for name in ("restore.effort.ALLOWANCE", "auto.plan.ALLOWANCE", "auto.plan.CORRELATED_ALLOWANCE"):
            monkeypatch.setattr(f"pellucid.{name}", work)
        monkeypatch.setattr("pellucid.restore.effort.MOST_SAMPLES_IN_A_STACK", work)

    return allow


@pytest.mark.parametrize(
    ("shape", "effort", "chosen"),
    [
        ((8, 20, 20), None, "patch"),
        ((8, 20, 21), None, "steerable"),
        ((8, 20, 20), "fast", "steerable"),
        ((8, 20, 21), "best", "patch"),
        ((5, 5, 8, 8), "best", "steerable"),
        ((19, 19), None, "patch"),
        ((110, 110), None, "steerable"),
        ((110, 110), "best", "patch"),
    ],
)
def test_size_and_effort_choose_the_filter(shape, effort, chosen, allow):
    allow(3200)
    noisy, options = add_noise(blobs(shape), 15), {"strength": 1.2, "trained": False}
    result = pellucid.enhance(noisy, effort=effort, **options)
    assert result.report["chosen"] == chosen
    # The rest is where `auto` has given light back.
    assert np.mean(result.image == pellucid.enhance(noisy, chosen, **options).image) > 0.95


@pytest.mark.parametrize(
    ("work", "options", "drawn_by"),
    [
        (10**6, {}, {"patch", "learned"}),
        (10**3, {}, {"learned"}),
        (10**3, {"effort": "best"}, {"patch", "learned"}),
        (10**3, {"mask": np.eye(128, dtype=bool)}, {"steerable", "learned"}),
        (10**6, {"effort": "fast"}, {"steerable"}),
        (10**6, {"trained": False}, {"patch"}),
        (10**6, {"sigma": 30}, {"patch", "learned"}),
        (10**6, {"noise": "poisson"}, {"patch", "learned"}),
    ],
)
def test_the_report_says_what_drew_the_result(work, options, drawn_by, allow):
    allow(work)
    noisy = np.random.default_rng(0).poisson(camera(128) / 8) * 8.0
    result = pellucid.enhance(noisy, **options)
    shares = result.report["drawn_by"]
    assert (set(shares), sum(shares.values())) == (drawn_by, pytest.approx(1))
    alone = pellucid.enhance(
        noisy, result.report["chosen"], **{name: options[name] for name in options.keys() - {"effort"}}
    )
    assert np.array_equal(result.image, alone.image) == (len(drawn_by) == 1)
    assert psnr(result.image, camera(128)) > psnr(alone.image, camera(128)) - 0.5


@pytest.mark.parametrize(
    ("truth", "noisy", "options"),
    [
        (camera(128), add_noise(camera(128), 20), {}),
        (camera(128), add_noise(camera(128), 20), {"trained": False}),
        (astronaut(128), add_blurred_noise(astronaut(128), 15, (0.7, 0.7, 0)), {}),
    ],
    ids=["white", "untrained", "correlated"],
)
def test_the_groups_and_their_gain_fade_as_the_allowance_runs_out(truth, noisy, options, allow, monkeypatch):
    references, run_pass = [], refinement.run_pass

    def counted(state, settings, turn):
        rows, columns = settings.grouping.corners(state.noisy.shape[1:], turn)[1:]
        references[-1] += len(rows) * len(columns)
        run_pass(state, settings, turn)

    monkeypatch.setattr(refinement, "run_pass", counted)
    first, passes, errors = 0.25 * noisy.size if options else 128**2, (0, 0.07, 0.3, 0.99, 1.01, 2.5), []
    for count in passes:
        allow(first + count * noisy.size)
        references.append(0)
        errors.append(rms(pellucid.enhance(noisy, **options).image - truth))
    # A whole pass has a reference for each patch of 30 to 48 samples, and more along the borders.
    for count, found in zip(passes, references, strict=True):
        assert count * 128**2 / 48 <= found <= 1.6 * count * 128**2 / 30
    assert all(later < 1.01 * earlier for earlier, later in itertools.pairwise(errors))
    assert errors[1] > 0.98 * errors[0] > errors[-1]
