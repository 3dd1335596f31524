"""The targets that are known to be missed, and by how much. docs/benchmarks.md gives the reasons."""

from dataclasses import replace
from math import inf

from benchmarks.harness import Figure

MISSED = "MISSED"

_CAUTIOUS: dict[str, tuple[float, float]] = {"covered": (0.86, 0.985), "lowest tenth": (0.52, inf)}

#: By suite and case, then by the check's name: the range that stands in for its target.
LIMITS: dict[tuple[str, str], dict[str, tuple[float, float]]] = {
    ("real", "camera-cc15"): {"dB": (37.8, inf)},
    ("real", "phone-sidd"): {"dB": (35.4, inf)},
    ("real", "polyu"): {"dB": (39.6, inf)},
    ("real", "fluorescence-hagen"): {"dB": (33.55, inf)},
    ("real", "fluorescence-hagen, covered"): {"covered": (0.7, 0.95)},
    ("real", "oct-duke"): {"dB": (26.9, inf)},
    ("auto", "calibration, set12, sigma 5"): {
        "covered": (0.84, 0.94),
        "highest tenth": (0, 1.7),
        "contrast": (1.9, inf),
    },
    ("auto", "calibration, set12, sigma 10"): {"highest tenth": (0, 1.45)},
    ("auto", "calibration, kodak, sigma 5"): {
        "lowest tenth": (0.42, inf),
        "highest tenth": (0, 2.65),
        "contrast": (1.6, inf),
    },
    ("auto", "calibration, kodak, sigma 15"): {"highest tenth": (0, 1.5)},
    ("auto", "calibration, small set12, Poisson, 30 photons at white"): _CAUTIOUS,
    ("auto", "calibration, small set12, speckle, 10 looks"): _CAUTIOUS,
    ("auto", "calibration, small set12, noise of sigma 20, blurred by 1"): _CAUTIOUS,
    ("adaptive", "calibration, `scale_adaptive`, kodak, sigma 25"): {"lowest tenth": (0.72, inf)},
    ("diffusion", "calibration, `perona_malik`, set12, sigma 25"): {"highest tenth": (0, 1.43)},
    ("diffusion", "1 megapixel, Perona-Malik, 5 iterations"): {"ratio": (2, inf)},
    ("quadtree", "calibration, `variant`, set12, sigma 25"): {"lowest tenth": (0.72, inf)},
    ("quadtree", "`variant`, 1 megapixel, grey"): {"ratio": (0, 5.5)},
    ("analysis", "noise, set12, sigma 10: worst picture"): {"error": (0, 0.08)},
    ("scientific", "mosaic, `steerable`, RMS error"): {"ratio": (0, 1.03)},
    ("uneven", "set12, the lower half"): {"loss": (-inf, 1.35)},
    ("uneven", "set12, a square of a ninth"): {"loss": (-inf, 1.3)},
    ("uneven", "kodak, a square of a ninth"): {"loss": (-inf, 2.15)},
    ("learned", "12 megapixels of camera-cc15, held out, time"): {"ratio": (1.2, inf)},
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
