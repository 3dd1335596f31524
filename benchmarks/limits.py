"""The targets that are known to be missed, and by how much. docs/benchmarks.md gives the reasons."""

from dataclasses import replace
from math import inf

from benchmarks.harness import Figure

MISSED = "MISSED"

_CAUTIOUS: dict[str, tuple[float, float]] = {"covered": (0.86, 0.955)}

#: By suite and case, then by the check's name: the range that stands in for its target.
LIMITS: dict[tuple[str, str], dict[str, tuple[float, float]]] = {
    ("real", "polyu"): {"dB": (39.78, inf)},
    ("real", "fluorescence-fmd"): {"dB": (35.3, inf)},
    ("real", "oct-duke"): {"dB": (26.95, inf)},
    ("instruments", "ct"): {"dB": (21.5, inf)},
    ("instruments", "astronaut-coarse.webp, gain"): {"dB": (0.45, inf)},
    ("auto", "set12, sigma 25"): {"dB": (30.33, inf)},
    ("auto", "calibration, set12, sigma 5"): {"covered": (0.84, 0.94), "highest tenth": (0, 1.7)},
    ("auto", "calibration, kodak, sigma 5"): {
        "lowest tenth": (0.67, inf),
        "highest tenth": (0, 1.55),
        "contrast": (1.6, inf),
    },
    ("auto", "calibration, small set12, Poisson, 30 photons at white"): _CAUTIOUS,
    ("auto", "calibration, small set12, speckle, 10 looks"): _CAUTIOUS,
    ("adaptive", "calibration, `scale_adaptive`, kodak, sigma 25"): {"lowest tenth": (0.72, inf)},
    ("diffusion", "calibration, `perona_malik`, set12, sigma 25"): {"highest tenth": (0, 1.43)},
    ("diffusion", "1 megapixel, Perona-Malik, 5 iterations"): {"ratio": (2, inf)},
    ("quadtree", "calibration, `variant`, set12, sigma 25"): {"lowest tenth": (0.72, inf)},
    ("quadtree", "`variant`, 1 megapixel, grey"): {"ratio": (0, 5.5)},
    ("analysis", "noise, set12, sigma 10: worst picture"): {"error": (0, 0.08)},
    ("uneven", "set12, a square of a ninth"): {"loss": (-inf, 1.3)},
    ("uneven", "kodak, a square of a ninth"): {"loss": (-inf, 2.15)},
    ("learned", "12 megapixels of camera-cc15, held out, time"): {"ratio": (3, inf)},
}


def judge(suite: str, figure: Figure) -> str:
    """A known miss that has grown is a miss again."""
    if figure.met is None:
        return ""
    if not isinstance(figure.met, list):
        return "met" if figure.met else MISSED
    limits = LIMITS.get((suite, figure.case), {})
    missed = [check for check in figure.met if not check]
    are_known = all(
        check.name in limits and replace(check, least=limits[check.name][0], most=limits[check.name][1])
        for check in missed
    )
    return "met" if not missed else "known limit" if are_known else MISSED
