"""`auto` on stills from further instruments, on coarse codecs, and on noise that resampling has shaped."""

import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data as samples

import pellucid
from benchmarks.harness import Data, Figure, checks_figure, score_figure
from scenes.measures import NINETY_PERCENT, Array, Check, psnr
from scenes.spoilers import enlarged_nearest, soft_tissue_ct

_TARGETS = {"ct": 23.0, "render": 28.0, "sem": 33.2}
_STILLS = (*_TARGETS, "dark-mosaic", "stars")
_CODEC_GAINS = {"astronaut-coarse.webp": 0.7, "astronaut-resaved.jpg": 1.0}
_BLURS = np.geomspace(0.4, 4, 21)

#: What is given, the truth, and where it is scored.
Case = tuple[Array, Array, Array]


def _load(path: Path) -> dict[str, Array]:
    with np.load(path) as stored:
        return {"valid": np.ones(stored["truth"].shape, bool), "truth_variance": np.zeros(()), **stored}


def _scores(path: Path) -> tuple[float, float, float]:
    """Before and after, and the share covered. The truth's own variance is allowed for."""
    arrays = _load(path)
    result = pellucid.enhance(arrays["given"], axes=str(arrays["axes"]))
    valid, own = arrays["valid"], arrays["truth_variance"]
    squares = [
        np.square(part - arrays["truth"].astype(np.float64)) for part in (arrays["given"], result.image)
    ]
    before, after = (
        10 * np.log10(float(arrays["peak"]) ** 2 / (part - own)[valid].mean()) for part in squares
    )
    covered = squares[1] <= NINETY_PERCENT**2 * (np.square(result.outputs["uncertainty"]) + own)
    return before, after, float(covered[valid].mean())


def _stills(folder: Path) -> Iterator[Figure]:
    for name in _STILLS:
        scores = {path.stem: _scores(path) for path in sorted((folder / name).glob("*.npz"))}
        if name in _TARGETS:
            before, after, covered = map(statistics.fmean, zip(*scores.values(), strict=True))
            yield score_figure(name, after, _TARGETS[name], f"input {before:.2f}; {covered:.0%} covered")
        for stem, (_, _, covered) in scores.items():
            yield checks_figure(f"{name}, {stem}", [Check("covered", covered, 0.8, 0.95)])


def _against_a_blur(name: str, cases: Sequence[Case]) -> Figure:
    ratios = []
    for given, truth, valid in cases:
        blurred = (ndimage.gaussian_filter(given.astype(float), sigma, axes=(0, 1)) for sigma in _BLURS)
        own, *others = (
            np.square(part - truth)[valid].mean() for part in (pellucid.enhance(given).image, *blurred)
        )
        ratios.append(float(own / min(others)) ** 0.5)
    shown = f"{min(ratios):.2f} to {max(ratios):.2f}" if len(ratios) > 1 else f"{ratios[0]:.2f}"
    case = f"{name}, RMS error over the best Gaussian blur's"
    return Figure(case, shown, target="under 1", met=[Check("ratio", max(ratios), most=1)])


def run(data: Data) -> Iterator[Figure]:
    if folder := data.find("instruments"):
        yield from _stills(folder)
    if folder := data.find("failing"):
        for name, least in _CODEC_GAINS.items():
            image, truth = pellucid.read(folder / name), samples.astronaut()
            gain = psnr(pellucid.enhance(image).image, truth) - psnr(image.data, truth)
            yield score_figure(f"{name}, gain", gain, least)
        for name in ("enlarged-nearest", "ct-soft-tissue"):
            arrays = _load(folder / f"{name}.npz")
            yield _against_a_blur(name, [(arrays["given"], arrays["truth"], arrays["valid"])])
    pictures = [*data.pictures("set12").images[:4], *data.pictures("kodak").images[:2]]
    pairs = [enlarged_nearest(picture[64:, 64:], seed) for seed, picture in enumerate(pictures)]
    yield _against_a_blur("six more enlarged", [(*pair, np.ones(pair[0].shape, bool)) for pair in pairs])
    yield _against_a_blur("six more CT slices", [soft_tissue_ct(seed) for seed in range(6)])
