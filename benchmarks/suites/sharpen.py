"""`sharpen`, told nothing, beside `deblur` told the blur and the best unsharp mask for each picture."""

import statistics
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import ndimage

import pellucid
from benchmarks.captures import clean_files
from benchmarks.enhancing import coverage_figure
from benchmarks.harness import Data, Figure, listing
from scenes import blurs
from scenes.measures import Array, Check, psnr

_QUALITY = 85


def _unsharp(given: Array, truth: Array) -> float:
    values = given.astype(np.float32)
    details = (values - ndimage.gaussian_filter(values, width, axes=(0, 1)) for width in (0.7, 1, 1.5, 2, 3))
    return max(psnr(values + amount * detail, truth) for detail in details for amount in (0.5, 1, 1.5, 2, 3))


def _simulated(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("kodak")
    for kind, stored in product(blurs.KINDS, ("PNG", "JPEG")):
        cases = [blurs.randomly_blurred(each, kind, seed) for seed, each in enumerate(pictures.images)]
        files = [blurs.as_jpeg(each.given, _QUALITY) if stored == "JPEG" else each.given for each in cases]
        given = [pellucid.read(each).data if isinstance(each, bytes) else each for each in files]
        results, truths = (
            [pellucid.enhance(each, "sharpen") for each in files],
            [each.truth for each in cases],
        )
        told = [
            pellucid.enhance(file, "deblur", **each.told).image
            for file, each in zip(files, cases, strict=True)
        ]
        own, of_told, of_input = (
            np.array([*map(psnr, each, truths)]) for each in ([each.image for each in results], told, given)
        )
        beside = {
            "input": of_input.mean(),
            "told": of_told.mean(),
            "unsharp mask": statistics.fmean(map(_unsharp, given, truths)),
        }
        checks = [
            Check("dB behind", (of_told - own).mean(), most=1),
            Check("least gain", (own - of_input).min(), 0),
        ]
        case = f"{pictures.name}, {kind}, {stored}"
        yield Figure(
            case,
            f"{own.mean():.2f} dB, least gain {(own - of_input).min():.2f}",
            listing(beside),
            "within 1 dB of told",
            checks,
        )
        yield coverage_figure(case, results, truths)


def _shaken(data: Data) -> Iterator[Figure]:
    gains: dict[str, list[float]] = {"sharpen": [], "deblur with the true PSF": []}
    for path in sorted(folder.glob("*.npz")) if (folder := data.find("shake")) else ():
        with np.load(path) as file:
            given, truth, psf = file["given"], 255 * file["truth"], file["psf"]
        results = pellucid.enhance(given, "sharpen"), pellucid.enhance(given, "deblur", psf=psf)
        before = blurs.aligned_psnr(255 * given, truth)
        for own, result in zip(gains.values(), results, strict=True):
            own.append(blurs.aligned_psnr(255 * result.image, truth) - before)
    if own := gains.pop("sharpen"):
        mean, beside = (
            statistics.fmean(own),
            listing({name: statistics.fmean(each) for name, each in gains.items()}),
        )
        checks = [Check("gain", mean, 8.5), Check("least gain", min(own), 0)]
        yield Figure(
            "real camera shake", f"gains {mean:.2f} dB, least {min(own):.2f}", beside, "8.5; 0", checks
        )


def _clean(data: Data) -> Iterator[Figure]:
    files = (
        clean_files(data.folder, "development") + clean_files(data.folder, "held out") if data.folder else []
    )
    images = [*map(pellucid.read, files)]
    if scores := sorted(psnr(pellucid.enhance(each, "sharpen").image, each.data) for each in images):
        unchanged = sum(score > 90 for score in scores)
        checks = [Check("median", statistics.median(scores), 45), Check("worst", scores[0], 32)]
        yield Figure(
            "clean files",
            f"{unchanged} of {len(scores)} unchanged, worst {scores[0]:.1f} dB",
            "",
            "45; 32",
            checks,
        )


def run(data: Data) -> Iterator[Figure]:
    for part in (_simulated, _shaken, _clean):
        yield from part(data)
