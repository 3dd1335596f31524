import pytest

from benchmarks import limits
from benchmarks.harness import Figure
from scenes.measures import Check


@pytest.mark.parametrize(
    ("suite", "score", "other", "verdict"),
    [
        ("known", 38.0, 1, "met"),
        ("known", 37.9, 1, "known limit"),
        ("known", 37.4, 1, limits.MISSED),
        ("known", 37.9, 0, limits.MISSED),
        ("other", 37.9, 1, limits.MISSED),
    ],
)
def test_a_limit_excuses_only_its_own_miss(suite, score, other, verdict, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, ("known", "case"), {"dB": (37.5, 38)})
    figure = Figure("case", "", met=[Check("dB", score, 38), Check("other", other, 1)])
    assert limits.judge(suite, figure) == verdict
