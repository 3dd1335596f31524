"""`photo` on dark pictures, on good ones, and for speed."""

import statistics
from collections.abc import Iterator

import cv2
import numpy as np
from scipy import ndimage

import pellucid
from benchmarks.enhancing import against_non_local_means, picture_at, tiled
from benchmarks.harness import Data, Figure, listing, score_figure
from scenes.blurs import as_bytes
from scenes.measures import Array, psnr


def _clahe(picture: Array) -> Array:
    lab = cv2.cvtColor(picture, cv2.COLOR_RGB2LAB)
    lab[..., 0] = cv2.createCLAHE(4).apply(lab[..., 0])
    return np.asarray(cv2.cvtColor(lab, cv2.COLOR_LAB2RGB))


def _plainly_lifted(picture: Array) -> Array:
    """Grey world, levels, a gamma that makes the mean 0.45, and `auto`."""
    values = picture / picture.mean(axis=(0, 1))
    low, high = np.percentile(values, [0.5, 99.5])
    values = ((values - low) / (high - low)).clip(0, 1)
    return pellucid.enhance(as_bytes(255 * values ** (np.log(0.45) / np.log(values.mean())))).image


def run(data: Data) -> Iterator[Figure]:
    if folder := data.find("dark"):
        dark, bright = (
            [*map(picture_at, sorted(folder.glob(f"*_{name}.png")))] for name in ("dark", "bright")
        )
        ways = {"grey world, levels, gamma and auto": _plainly_lifted, "CLAHE": _clahe}
        peers = {name: statistics.fmean(map(psnr, map(way, dark), bright)) for name, way in ways.items()}
        own = statistics.fmean(map(psnr, (pellucid.enhance(each, "photo").image for each in dark), bright))
        yield score_figure("dark", own, 19.5, listing(peers))
    if folder := data.find("clean"):
        images = [*map(pellucid.read, sorted(folder.glob("*.jpg")))]
        scores = [psnr(pellucid.enhance(each, "photo").image, each.data) for each in images]
        yield score_figure(
            "the photographs of clean, median", statistics.median(scores), 27, f"worst {min(scores):.1f}"
        )
    large = tiled(data, (3000, 4000))
    yield against_non_local_means("12 megapixels", large, "photo")
    soft = ndimage.gaussian_filter(large, 1.6, axes=(0, 1))
    yield against_non_local_means("12 megapixels, blurred", soft, "photo")
