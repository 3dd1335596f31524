"""The files and the variables that the manual's examples take for granted."""

import math
from pathlib import Path

import numpy as np

import pellucid
from tests.e2e.stack import noisy


def sample_names() -> dict[str, object]:
    arrays = dict.fromkeys(("image", "depth", "fingerprint", "drawing"), noisy())
    return {"math": math, "np": np, "pellucid": pellucid, **arrays, "phase": noisy() / 255 * 2 * math.pi}


def write_samples(folder: Path) -> None:
    mask, training = np.zeros((2, 64, 64), np.uint8)
    mask[20:24, 10:50] = 255
    training[:12, :12], training[26:38, 26:38] = 1, 2
    stack = np.stack([noisy(32, seed) for seed in range(6)])
    photo = np.dstack([noisy(64, seed) for seed in range(3)])
    samples = {
        "noisy.png": noisy(),
        "mask.png": mask,
        "training.png": training,
        "photo.jpg": photo,
        "scan.nii.gz": pellucid.Image(stack.astype(np.int16) * 8, "ZYX", (2.5, 1, 1)),
        "stack.tif": pellucid.Image(stack.astype(np.uint16) * 200, "ZYX"),
        "clip.mp4": pellucid.Image(stack, "TYX"),
        "photos/one.png": photo,
        "photos/two.jpg": photo[::-1],
    }
    (folder / "photos").mkdir()
    for name, image in samples.items():
        pellucid.write(image, folder / name)
