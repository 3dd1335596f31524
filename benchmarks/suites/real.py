"""`auto` with no parameter on real captures, clean files, and noise that is uneven or far from white."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

import pellucid
from benchmarks.captures import PARTS, REAL_SETS, Capture, clean_files, real_captures
from benchmarks.harness import Data, Figure, listing, score_figure
from scenes.measures import Array, Check, calibrate, psnr, rms
from scenes.specimens import bands

_TARGETS = dict(zip(REAL_SETS, (38.1, 35.9, 39.9, 35.4, 33.8, 27.15), strict=True))
_LEARNED_TARGETS = dict(zip(REAL_SETS, (37.86, 35.46, 39.68, 35.19, 33.75, 26.96), strict=True))
_DRAWINGS = ("chart_", "screenshot_", "scan_")
_BLURS = np.geomspace(0.4, 4, 21)


@dataclass(frozen=True)
class _Score:
    before: float
    after: float
    covered: float
    learned: float


def _score(capture: Capture) -> _Score:
    result = pellucid.enhance(pellucid.read(capture.path))
    covered = calibrate(result.image - capture.truth, result.outputs["uncertainty"]).coverage
    images = capture.noisy, result.image, pellucid.enhance(pellucid.read(capture.path), "learned").image
    before, after, learned = (psnr(image, capture.truth) for image in images)
    return _Score(before, after, covered, learned)


def _real_set(folder: Path, name: str) -> Iterator[Figure]:
    parts = {part: [*map(_score, real_captures(folder, name, part))] for part in PARTS}
    if not all(parts.values()):
        return
    scores = [score for part in parts.values() for score in part]
    after, least = statistics.fmean(s.after for s in scores), min(s.after - s.before for s in scores)
    means = {part: np.mean([(s.before, s.after) for s in own], axis=0) for part, own in parts.items()}
    beside = "; ".join(f"{part} {mean[0]:.2f} to {mean[1]:.2f}" for part, mean in means.items())
    yield score_figure(name, after, _TARGETS[name], beside)
    learned = statistics.fmean(s.learned for s in scores)
    yield score_figure(f"{name}, `learned`", learned, _LEARNED_TARGETS[name])
    beside = listing({part: min(s.after - s.before for s in own) for part, own in parts.items()})
    yield score_figure(f"{name}, least gain", least, 0.5, beside)
    covered = statistics.fmean(s.covered for s in scores)
    beside = listing({part: statistics.fmean(s.covered for s in own) for part, own in parts.items()}, ".1%")
    yield Figure(
        f"{name}, covered", f"{covered:.1%}", beside, "82 to 95%", [Check("covered", covered, 0.82, 0.95)]
    )


def _kept(path: Path) -> float:
    """The PSNR against the file itself; infinite where nothing changed."""
    image = pellucid.read(path)
    white = 1 if image.data.dtype == bool else np.iinfo(image.data.dtype).max
    given, returned = (part * (255 / white) for part in (image.data, pellucid.enhance(image).image))
    return np.inf if np.array_equal(given, returned) else psnr(returned, given)


def _clean(folder: Path) -> Iterator[Figure]:
    parts = {part: {path.name: _kept(path) for path in clean_files(folder, part)} for part in PARTS}
    if (flower := folder.parent / "formats/jpeg/flower.jpg").exists():
        parts["development"][flower.name] = _kept(flower)
    scores = parts["development"] | parts["held out"]
    for name, summary, least in (("worst", np.min, 44), ("median", np.median, 48)):
        score = float(summary(list(scores.values())))
        beside = listing({part: summary(list(own.values())) for part, own in parts.items()}, ".1f")
        yield Figure(f"clean files, {name}", f"{score:.1f} dB", beside, f"above {least}", score > least)
    changed = {name: score for name, score in scores.items() if np.isfinite(score)}
    yield Figure(
        "clean files that changed",
        f"{len(changed)} of {len(scores)}",
        listing(changed, ".1f"),
        "at most 8",
        len(changed) <= 8,
    )
    drawn = [name for name in changed if name.startswith(_DRAWINGS)]
    yield Figure("drawings and scans that changed", str(len(drawn)), ", ".join(drawn), "none", not drawn)


def _against(case: str, error: float, other: float, name: str, slack: float = 1) -> Figure:
    target = "no more" if slack == 1 else f"at most {slack:g} times"
    return Figure(f"{case}, RMS error", f"{error:.2f}", f"{name} {other:.2f}", target, error <= slack * other)


def _failing(folder: Path) -> Iterator[Figure]:
    def load(name: str) -> tuple[Array, Array]:
        with np.load(folder / f"{name}.npz") as arrays:
            return arrays["given"], arrays["truth"].astype(np.float64)

    for name in ("enlarged", "ct-streaks"):
        given, truth = load(name)
        blurred = min(rms(ndimage.gaussian_filter(given.astype(float), sigma) - truth) for sigma in _BLURS)
        yield _against(name, rms(pellucid.enhance(given).image - truth), blurred, "the best Gaussian blur")

    given, truth = load("letterbox")
    rows = np.flatnonzero(np.ptp(given, axis=(0, 2)))
    inside = np.s_[:, rows[0] : rows[-1] + 1]
    boxed, bare = (
        pellucid.enhance(given, axes="TYX").image[inside],
        pellucid.enhance(given[inside], axes="TYX").image,
    )
    yield _against(
        "letterbox", rms(boxed - truth[inside]), rms(bare - truth[inside]), "without the bars", 1.02
    )

    given, truth = load("gain-jump")
    joint, apart = (pellucid.enhance(given, axes="TYX", independent=axis).image - truth for axis in ("", "T"))
    for name, half in (("first", np.s_[: len(given) // 2]), ("second", np.s_[len(given) // 2 :])):
        yield _against(f"gain-jump, {name} half", rms(joint[half]), rms(apart[half]), "frame by frame")


def run(data: Data) -> Iterator[Figure]:
    if data.folder is not None:
        for name in REAL_SETS:
            yield from _real_set(data.folder, name)
        if data.find("clean"):
            yield from _clean(data.folder)
    if folder := data.find("failing"):
        yield from _failing(folder)
    given, truth = bands(data.pictures("kodak").images[0][100:228, 100:228])
    for axes in (None, "CYX"):
        error = rms(pellucid.enhance(given, axes=axes).image - truth)
        yield _against(f"40 bands, axes {axes or 'guessed'}", error, rms(given - truth), "input", 0.5)
