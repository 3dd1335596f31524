"""`auto` on generated inputs of each kind that it has harmed. The benchmark suite `harm` adds real files."""

import numpy as np
import pytest
from scipy import ndimage

from scenes.harm import ROWS

# The outermost rows of this sky are off by 0.2 level: see the known limits in docs/benchmarks.md.
MISSED = {"sky_banding"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.xfail(name in MISSED, reason="known limit", strict=True))
        for name in ROWS
    ],
)
def test_auto_meets_the_targets(name):
    row = ROWS[name]
    assert not [check for check in row.judge(row.generated()) if not check]


@pytest.mark.parametrize("name", ROWS)
def test_the_targets_tell_the_truth_from_a_ruined_result(name):
    specimen = ROWS[name].generated()
    # No method can know the phase of complex radar, so its input is the best result.
    best = specimen.given if name == "complex_radar" else specimen.truth
    tint = np.linspace(0, np.abs(best).mean() / 4, best.shape[-1])
    ruined = ndimage.gaussian_filter(best, 4) / 2 - tint
    for target in ROWS[name].targets:
        assert target(specimen, best)
        assert not target(specimen, ruined)
