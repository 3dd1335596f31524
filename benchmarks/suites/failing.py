"""`auto` on the files of `failing/` that the suite `harm` leaves out. None may fall behind its record."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skimage import data as samples

import pellucid
from benchmarks.harness import Data, Figure, score_figure
from scenes.harm import Specimen

#: In dB: how far the RMS error is under the input's. `beads` is left out, since it is blurred.
_RECORDS = {
    "astronaut-coarse.webp": 0.48,
    "astronaut-resaved.jpg": 1.04,
    "astronaut-soft.jpg": 0.0,
    "ct-soft-tissue.npz": 11.68,
    "ct-streaks.npz": 7.80,
    "diffusion-series.npz": 12.25,
    "enlarged-nearest.npz": 6.08,
    "enlarged.npz": 5.96,
    "few-photons.npz": 3.11,
    "filaments.npz": 1.30,
    "fixed-pattern-pan.npz": 1.99,
    "gain-jump.npz": 10.49,
    "interference.npz": 10.50,
    "letterbox.npz": 10.62,
    "mosaic-row-noise.npz": 5.15,
    "mosaic.npz": 3.30,
    "rician-floor.npz": 2.18,
    "transients.npz": 12.87,
}
_SLACK = 0.1


def _gain(path: Path) -> float:
    if path.suffix == ".npz":
        specimen = Specimen.load(path)
        result = specimen.enhanced()
    else:
        image = pellucid.read(path)
        specimen, result = Specimen(image.data, samples.astronaut(), "YXC"), pellucid.enhance(image)
    return float(20 * np.log10(specimen.error(specimen.given) / specimen.error(result.image)))


def run(data: Data) -> Iterator[Figure]:
    if folder := data.find("failing"):
        for name, record in _RECORDS.items():
            yield score_figure(f"{name}, gain", _gain(folder / name), round(record - _SLACK, 2))
