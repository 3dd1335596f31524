"""What `deblock` gains on JPEG files, and on their samples alone, beside total variation at its best."""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image
from skimage import restoration

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, Pictures
from scenes.measures import Array


def _compressed(clean: Array, quality: int) -> pellucid.Image:
    file = io.BytesIO()
    Image.fromarray(clean.astype(np.uint8)).save(file, "JPEG", quality=quality)
    return pellucid.read(file.getvalue())


def _total_variation(samples: Array, weight: float) -> Array:
    image: Array = restoration.denoise_tv_chambolle(
        samples.astype(np.float32), weight, channel_axis=-1 if samples.ndim == 3 else None
    )
    return image


def _figures(pictures: Pictures, quality: int) -> Iterator[Figure]:
    files, case = (
        [_compressed(image, quality) for image in pictures.images],
        f"{pictures.name}, quality {quality}",
    )
    before = pictures.score([file.data for file in files])
    results = [pellucid.enhance(file, "deblock") for file in files]
    gain = pictures.score([result.image for result in results]) - before
    blind = pictures.score([pellucid.enhance(file.data, "deblock").image for file in files]) - before
    peer = max(
        pictures.score([_total_variation(file.data, weight) for file in files]) for weight in (2, 4, 8, 12)
    )
    has_target = (pictures.name, quality) == ("set12", 10)
    yield Figure(
        case,
        f"{gain:+.2f} dB; without the tables {blind:+.2f}",
        f"input {before:.2f}; total variation {peer - before:+.2f}",
        "at least +0.9" if has_target else "",
        gain >= 0.9 if has_target else None,
    )
    found = calibration_figure(case, results, pictures.images)
    yield Figure(found.case, found.measured)


def run(data: Data) -> Iterator[Figure]:
    for name, quality in (("set12", 10), ("set12", 40), ("kodak", 10)):
        yield from _figures(data.pictures(name), quality)
