"""Fit constants again, and write them into the source: python -m training.fit FOLDER [PART ...]."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

from training.fit.codecs import fit_codec_errors
from training.fit.errors import fit_error_models
from training.fit.material import Material
from training.fit.network import fit_around_network
from training.fit.schedules import fit_schedules
from training.simulation.operations import as_floats
from training.simulation.scenes import SIDE, Scenes, picture_files

# Each builds on those before it.
_PARTS = ("schedules", "errors", "codecs", "network")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.fit", description=__doc__)
    parser.add_argument("folder", type=Path, help="the pictures that the network was trained on")
    parser.add_argument("parts", nargs="*", help=f"all by default, of: {', '.join(_PARTS)}")
    parser.add_argument(
        "--clip", type=Path, action="append", default=[], help="a clean grey clip of 8 bits, as .npy"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if not options.folder.is_dir() or not (files := picture_files(options.folder)):
        parser.error(f"{options.folder} is not a folder with pictures")
    scenes = Scenes(files, np.random.default_rng(1), share_generated=0.3)
    pictures = [as_floats(np.asarray(Image.open(path).convert("RGB"))) for path in files]
    pictures = [picture for picture in pictures if min(picture.shape[:2]) >= SIDE]
    material = Material(pictures, [as_floats(np.load(path)) for path in options.clip])
    parts = options.parts or _PARTS
    if "schedules" in parts:
        fit_schedules(np.random.default_rng(2), material, scenes)
    if "errors" in parts:
        fit_error_models(np.random.default_rng(3), material)
    if "codecs" in parts:
        fit_codec_errors(np.random.default_rng(5), material)
    if "network" in parts:
        fit_around_network(pictures[2::6], scenes)


if __name__ == "__main__":
    main()
