"""Real captures with their truths, and clean files. A third of each set is held out from all development."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Part = Literal["development", "held out"]
PARTS: tuple[Part, ...] = ("development", "held out")

REAL_SETS = {
    "camera-cc15": "real/camera-cc15",
    "phone-sidd": "real/phone-sidd",
    "polyu": "polyu",
    "fluorescence-fmd": "real/fluorescence-fmd",
    "fluorescence-hagen": "real/fluorescence-hagen",
    "oct-duke": "real/oct-duke",
}
_TRUTH_NAMES = {"_noisy.": "_truth.", "_real.": "_mean."}


@dataclass(frozen=True)
class Capture:
    path: Path
    noisy: NDArray[Any]
    truth: NDArray[Any]


def _part(paths: list[Path], part: Part) -> list[Path]:
    """The second of every three files, in the order of their names, is held out."""
    return [path for index, path in enumerate(sorted(paths)) if (index % 3 == 1) == (part == "held out")]


def real_captures(data: Path, name: str, part: Part) -> list[Capture]:
    """None where the data folder lacks this set."""
    captures = []
    for noisy_mark, truth_mark in _TRUTH_NAMES.items():
        for path in _part(list((data / REAL_SETS[name]).glob(f"*{noisy_mark}*")), part):
            noisy = np.asarray(Image.open(path))
            truth = np.asarray(Image.open(path.with_name(path.name.replace(noisy_mark, truth_mark))), float)
            if (
                name == "fluorescence-hagen"
            ):  # Its truths are longer exposures, with their own gain and offset.
                truth = np.polyval(np.polyfit(truth.ravel(), noisy.ravel(), 1), truth)
            captures.append(Capture(path, noisy, truth))
    return captures


def clean_files(data: Path, part: Part) -> list[Path]:
    return _part([path for path in (data / "clean").glob("*") if path.suffix != ".tsv"], part)
