"""Faults that `auto` must find, and what a measurement must keep. It needs `failing/` for some cases."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import restoration

import pellucid
from benchmarks.harness import Data, Figure, Pictures, listing
from pellucid import api
from pellucid.pipeline.steps import Step, run_steps
from pellucid.validation import settle
from scenes import specimens
from scenes.measures import Array, Check, calibrate, psnr, rms
from scenes.noises import add_noise, with_salt_and_pepper, with_stripes

_BLURS = np.geomspace(0.4, 8, 21)


def _load(folder: Path, name: str) -> tuple[Array, Array]:
    with np.load(folder / f"{name}.npz") as arrays:
        return arrays["given"], arrays["truth"].astype(np.float64)


def _covered(result: pellucid.Result, truth: Array, where: Any) -> float:
    return calibrate((result.image - truth)[where], result.outputs["uncertainty"][where]).coverage


def _share(case: str, share: float, least: float = -np.inf, most: float = np.inf) -> Figure:
    target = " and ".join(
        f"{word} {bound:.0%}"
        for word, bound in (("at least", least), ("at most", most))
        if np.isfinite(bound)
    )
    return Figure(case, f"{share:.1%}", "", target, [Check("share", share, least, most)])


def _no_worse(case: str, error: float, other: float, name: str) -> Figure:
    checks = [Check("ratio", error / other, most=1.001)]
    return Figure(f"{case}, RMS error", f"{error:.3g}", f"{name} {other:.3g}", "no more", checks)


def _found_unasked(pictures: Pictures) -> Iterator[Figure]:
    faults = {"defects": with_salt_and_pepper, "destripe": with_stripes}
    for method, spoil in faults.items():
        given = [spoil(add_noise(image, 10, seed), seed) for seed, image in enumerate(pictures.images[:7])]
        steps = [Step.parse(method, {}), Step.parse("auto", {"repair": False})]
        own, named, off = (
            np.mean(
                [
                    psnr(restore(noisy).image, truth)
                    for noisy, truth in zip(given, pictures.images, strict=False)
                ]
            )
            for restore in (
                pellucid.enhance,
                lambda noisy, steps=steps: run_steps(settle(noisy), steps),
                lambda noisy: api.enhance(noisy, repair=False),
            )
        )
        beside = listing({f"`{method}` and then `auto`": float(named), "`repair=false`": float(off)})
        case = f"{spoil.__name__.removeprefix('with_').replace('_', ' ')} in noise of sigma 10"
        yield Figure(case, f"{own:.2f} dB", beside, "within 1 dB", own >= named - 1)


def _interference(folder: Path) -> Iterator[Figure]:
    given, truth = _load(folder, "interference")
    spectrum = np.abs(np.fft.rfft2(given - truth, (1024, 1024)))
    down, across = np.unravel_index(spectrum.argmax(), spectrum.shape)
    for method in ("auto", "destripe"):
        left = np.fft.rfft2(api.enhance(given, method).image - truth, (1024, 1024))[down, across]
        yield _share(f"interference left by `{method}`", abs(left) / spectrum.max(), most=0.2)


def _photons(folder: Path) -> Iterator[Figure]:
    given, truth = _load(folder, "few-photons")
    blurred = min(rms(ndimage.gaussian_filter(given.astype(float), sigma) - truth) for sigma in _BLURS)
    results = {
        "integers": api.enhance(given),
        "`dtype=float32`": api.enhance(given, dtype="float32"),
        "floats": api.enhance(given.astype(np.float32)),
    }
    for name, result in results.items():
        yield _share(f"few photons kept, {name}", result.image.sum(dtype=float) / given.sum(), 0.98, 1.02)
        if name != "integers":
            yield _no_worse(
                f"few photons, {name}", rms(result.image - truth), blurred, "the best Gaussian blur"
            )
    given, truth = _load(folder, "filaments")
    named, default = (rms(api.enhance(given, noise=kind).image - truth) for kind in ("poisson", "auto"))
    yield _no_worse("filaments, `noise=poisson`", named, default, "the default")


def _transients(folder: Path) -> Iterator[Figure]:
    given, truth = _load(folder, "transients")
    result, resting = api.enhance(given, axes="TYX"), np.median(truth, axis=0)
    flashes = truth - resting > (truth - resting).max() / 2
    yield _share(
        "transients, height", (result.image - resting)[flashes].sum() / (truth - resting)[flashes].sum(), 0.7
    )
    yield _share("transients, covered", _covered(result, truth, flashes), 0.75)


def _stars() -> Iterator[Figure]:
    for height, least in ((5, 0.8), (10, 0.9), (20, 0.97)):
        given, truth, sky = specimens.stars(height)
        result, near = api.enhance(given), truth - sky > (truth - sky).max() / 100
        yield _share(
            f"stars of {height} sigma, flux",
            (result.image - sky)[near].sum() / (truth - sky)[near].sum(),
            least,
        )
        yield _share(
            f"stars of {height} sigma, cores covered",
            _covered(result, truth, truth - sky > (truth - sky).max() / 2),
            0.8,
        )


def _restored(method: str, given: Array) -> Array:
    return api.enhance(given, method).image


def _mosaic(folder: Path) -> Iterator[Figure]:
    cases = {
        "mosaic": ("auto", "steerable", "patch", "learned", "adaptive"),
        "mosaic-row-noise": ("destripe", "auto"),
    }
    for name, methods in cases.items():
        given, truth = _load(folder, name)
        for method in methods:
            apart = specimens.plane_by_plane(given, partial(_restored, method))
            own = rms(api.enhance(given, method).image - truth)
            yield _no_worse(f"{name}, `{method}`", own, rms(apart - truth), "the planes apart")


def _rician(folder: Path) -> Iterator[Figure]:
    given, truth = _load(folder, "rician-floor")
    result, tissue = api.enhance(given, noise="rician"), np.abs(truth - 25) < 3
    reading = float(result.image[tissue].mean())
    yield Figure(
        "Rician, tissue of 25",
        f"{reading:.1f}",
        f"input {given[tissue].mean():.1f}",
        "under 30",
        reading < 30,
    )
    yield _share("Rician, covered", _covered(result, truth, tissue), 0.7)


def _beads(folder: Path) -> Iterator[Figure]:
    (given, truth), psf = _load(folder, "beads"), np.load(folder / "beads.npz")["psf"]
    margins = [(side, side) for side in psf.shape]
    padded, inner = np.pad(given, margins, "reflect"), tuple(slice(side, -side) for side in psf.shape)
    peer = min(
        rms(restoration.richardson_lucy(padded, psf, count, clip=False)[inner] - truth)
        for count in (25, 100, 400, 800, 1600)
    )
    image = api.enhance(given, "deblur", axes="ZYX", psf=psf).image
    yield _no_worse("beads", rms(image - truth), peer, "Richardson-Lucy at its best")
    yield Figure("beads, least value", f"{image.min():.2f}", "", "not negative", bool(image.min() >= 0))


def _classes() -> Iterator[Figure]:
    truth, missing = specimens.class_map()
    nearest = truth[*ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)]
    filled = api.enhance(truth, "fill", mask=missing, labels=True).image
    own, peer = (float(np.mean((image == truth)[missing])) for image in (filled, nearest))
    yield Figure(
        "a class map, filled rightly", f"{own:.1%}", f"nearest neighbour {peer:.1%}", "ahead", own > peer
    )


def run(data: Data) -> Iterator[Figure]:
    yield from _found_unasked(data.pictures("set12"))
    yield from _stars()
    yield from _classes()
    if folder := data.find("failing"):
        for part in (_interference, _photons, _transients, _mosaic, _rician, _beads):
            yield from part(folder)
