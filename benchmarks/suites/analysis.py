"""The analyses other than flow, on patterns with a known truth."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data as samples

from benchmarks.harness import Data, Figure, listing
from pellucid import api
from scenes import patterns
from scenes.measures import Array, Check
from scenes.noises import add_noise
from scenes.patterns import degrees_off, missing, wave

_ANGLES = np.radians(np.arange(0, 180, 13))
_TABLE_7_2 = {np.inf: 0.11, 20: 0.12, 10: 0.13, 5: 0.15, 0: 0.19}


def run(data: Data) -> Iterator[Figure]:
    for part in (
        _orientation,
        _table,
        _phase,
        _frequency,
        _size,
        _texture,
        _gradient,
        _symmetry,
        _spectrum,
        _lines,
    ):
        yield from part()
    yield from _edges(data)
    yield from _noise(data)


def _output(picture: Array, method: str, name: str, **options: Any) -> Array:
    return api.analyze(picture, method, **options).outputs[name]


def _orientation() -> Iterator[Figure]:
    for share, target in ((0, 1), (0.5, 5)):
        mask, errors = missing((96, 96), share), {}
        for wavelength in (4, 6, 10, 20):
            found = [
                degrees_off(
                    _output(wave((96, 96), wavelength, angle), "orientation", "angle", mask=mask), angle
                ).mean()
                for angle in _ANGLES
            ]
            errors[f"wavelength {wavelength}"] = max(found)
        case = f"orientation, {share:.0%} missing: mean error at the worst angle, borders included"
        worst = max(errors.values())
        yield Figure(case, f"{worst:.2f} degrees", listing(errors), f"under {target}", worst < target)


def _table() -> Iterator[Figure]:
    volume, ideal, compared = patterns.line_volume()
    for decibels, target in _TABLE_7_2.items():
        noisy = add_noise(volume, float(volume[compared].std()) * 10 ** (-decibels / 20))
        own, plain = (
            patterns.tensor_error(
                _output(noisy, "orientation", "tensor", **params)[compared], ideal[compared]
            )
            for params in ({}, {"smoothing": 0, "wavelength": 5.66})
        )
        yield Figure(
            f"orientation of lines, table 7.2, {decibels} dB",
            f"{own:.3f}",
            f"not averaged {plain:.3f}",
            f"{target}",
            own <= target,
        )


def _phase() -> Iterator[Figure]:
    errors = []
    for angle in _ANGLES:
        distance = patterns.across((65, 65), angle)
        line = np.exp(-(distance**2) / 4)
        for picture, truth in ((line, 0), (-line, np.pi), (np.tanh(distance), np.pi / 2)):
            errors.append(np.degrees(abs(abs(_output(picture, "phase", "phase")[32, 32]) - truth)))
    yield Figure("phase of lines and edges, worst of 14 angles", f"{max(errors):.2f} degrees off")


def _frequency() -> Iterator[Figure]:
    for sigma in (0, 0.2):
        errors = {}
        for wavelength in (3, 4, 8, 16, 32, 64):
            found = _output(add_noise(wave((256, 256), wavelength, 0.5), sigma), "frequency", "frequency")
            errors[f"wavelength {wavelength}"] = (
                100 * np.abs(found * wavelength / (2 * np.pi) - 1)[64:-64, 64:-64].mean()
            )
        worst = max(errors.values())
        yield Figure(
            f"frequency of waves of amplitude 1, sigma {sigma}: mean error",
            f"{worst:.1f}%",
            listing(errors, ".1f"),
            "5%",
            worst < 5,
        )


def _size() -> Iterator[Figure]:
    radii = 4 * 2 ** (np.arange(10) / 2)
    sizes = [
        _output(add_noise(153 * patterns.disc(512, radius), 12.8), "frequency", "size")[256, 256]
        for radius in radii
    ]
    slope, worst = np.polyfit(np.log(radii), np.log(sizes), 1)[0], np.abs(sizes / (2 * radii) - 1).max()
    yield Figure(
        "size of discs of radius 4 to 90",
        f"log-log slope {slope:.3f}",
        f"within {worst:.1%} of the diameter",
        "log-linear",
        abs(slope - 1) < 0.05,
    )


def _texture() -> Iterator[Figure]:
    gravel = samples.gravel().astype(np.float64)
    mosaics = {
        "noise an octave apart": [
            patterns.grain((256, 256), sigma, seed) for seed, sigma in enumerate((0.8, 1.6, 3.2, 6.4))
        ],
        "noise half an octave apart": [
            patterns.grain((256, 256), 2 ** (step / 2), step) for step in range(4)
        ],
        "photographs": [
            each[:256, :256]
            for each in (gravel, samples.brick(), samples.grass(), ndimage.zoom(gravel[300:, 300:], 2))
        ],
    }
    for name, textures in mosaics.items():
        picture, truth, training = patterns.mosaic([(each - each.mean()) / each.std() for each in textures])
        right = np.mean(_output(picture, "texture", "classes", training=training) == truth)
        yield Figure(f"texture, mosaic of {name}", f"{right:.1%} right", "", "90%", right >= 0.9)


def _gradient() -> Iterator[Figure]:
    y, x = np.indices((200, 200))
    error = np.abs(
        _output(3.0 * y - 2 * x, "gradient", "gradient", mask=missing(y.shape, 0.9)) - [3, -2]
    ).max()
    yield Figure("gradient (3, -2), 90% missing: greatest error", f"{error:.1e}", "", "exact", error < 1e-3)


def _symmetry() -> Iterator[Figure]:
    radius, angle = patterns.polar(128, (60, 70))
    turn = 8 * np.log(radius + 1e-9)
    shapes = {"circle": np.cos(radius), "star": np.cos(10 * angle), "spiral": np.cos(turn + 8 * angle)}
    found = {
        name: api.analyze(add_noise(picture, 0.2), "symmetry").report["centres"][0]
        for name, picture in shapes.items()
    }
    right = all(
        point["pattern"] == name and np.hypot(point["y"] - 60, point["x"] - 70) < 1.5
        for name, point in found.items()
    )
    edge = max(
        _output(np.tanh(patterns.across((128, 128), angle)), "symmetry", "certainty").max()
        for angle in _ANGLES
    )
    measured = listing({name: point["certainty"] for name, point in found.items()})
    yield Figure(
        "symmetry: certainty at the middle",
        measured,
        f"anywhere on a straight edge {edge:.3f}",
        "tells them apart",
        right and edge < 0.1,
    )


def _spectrum() -> Iterator[Figure]:
    x, mask = np.indices((128, 128))[1], missing((128, 128), 0.5)
    both = np.cos(2 * np.pi * 20 / 128 * x) + 0.5 * np.cos(2 * np.pi * 22 / 128 * x + 1)
    own = _output(both, "spectrum", "spectrum", mask=mask)
    plain = np.fft.fftshift(np.abs(np.fft.fft2(both * ~mask, norm="forward"))) * 4
    described = [
        f"{each[64, 84]:.3f} and {each[64, 86]:.3f}, the rest under {np.sort(each, axis=None)[-5]:.1e}"
        for each in (own, plain)
    ]
    met = own[64, 85] < 0.05 and abs(own[64, 86] - 0.5) < 0.02
    yield Figure(
        "spectrum: amplitudes 1 and 0.5, two bins apart, half missing",
        described[0],
        f"zeros in the gaps: {described[1]}",
        "separates them",
        met,
    )


def _lines() -> Iterator[Figure]:
    for sigma in (0.2, 0.5):
        errors, counts = [], []
        for seed, angle in enumerate(_ANGLES):
            distance = patterns.across((160, 160), angle, (70, 90))
            picture = np.exp(-(distance**2) / 2) if seed % 2 else np.clip(distance + 0.5, 0, 1)
            found = api.analyze(add_noise(picture, sigma, seed), "lines").report["lines"]
            ends = [
                (found[0][f"y{end}"] - 70) * np.sin(angle) + (found[0][f"x{end}"] - 90) * np.cos(angle)
                for end in "01"
            ]
            errors.append((degrees_off(found[0]["angle"], angle), np.abs(ends).max()))
            counts.append(len(found))
        degrees, pixels = np.max(errors, axis=0)
        case = f"lines and edges of height 1, sigma {sigma}, worst of 14"
        yield Figure(
            case,
            f"{degrees:.2f} degrees, {pixels:.2f} px at the ends",
            f"{sum(counts)} segments",
            "1 and 1",
            max(degrees, pixels) < 1,
        )


def _edges(data: Data) -> Iterator[Figure]:
    pictures, areas = data.pictures("set12"), []
    for seed, clean in enumerate(pictures.images):
        noisy, truth = add_noise(clean, float(clean.std()), seed), patterns.edges_and_flats(clean)
        areas.append(
            [
                patterns.area_under_roc(scores, *truth)
                for scores in (_output(noisy, "edges", "edges"), patterns.sobel(noisy))
            ]
        )
    (own, peer), ahead = np.mean(areas, axis=0), sum(own > peer for own, peer in areas)
    yield Figure(
        f"edges, {pictures.name} at 0 dB: area under the ROC curve",
        f"{own:.3f}",
        f"Sobel {peer:.3f}; ahead on {ahead} of {len(areas)}",
        "ahead",
        own > peer,
    )


def _noise(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("set12")

    def sigmas(images: Sequence[Array]) -> Array:
        return np.array([api.analyze(image, "noise").report["sigma"] for image in images])

    own = sigmas(pictures.images)
    for sigma in (10, 15, 25, 35, 50):
        found = sigmas(pictures.noisy(sigma))
        worst, in_all = (np.abs(found / truth - 1).max() for truth in (sigma, np.hypot(sigma, own)))
        beside = (
            f"mean {found.mean() / sigma - 1:+.1%}; worst with the pictures' own noise counted {in_all:.1%}"
        )
        yield Figure(
            f"noise, {pictures.name}, sigma {sigma}: worst picture",
            f"{worst:.1%} off",
            beside,
            "5%",
            [Check("error", worst, most=0.05)],
        )
