"""Train the network on a folder of clean pictures: python -m training FOLDER."""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch

from pellucid.core.network.session import WEIGHTS
from pellucid_worker.allocator import keep_freed_memory
from training.examples import ROUND
from training.export import export
from training.loop import Run
from training.simulation.scenes import Scenes, picture_files
from training.validation import table, validation_sets

_STEPS = 24_000
_TABLES = 8
# One picture in this many is kept back for the table.
_KEPT_BACK = 25


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("folder", type=Path, help="clean pictures of at least 224 by 224 samples")
    parser.add_argument(
        "--data", type=Path, help="the benchmarks' data folder, to add real captures to the table"
    )
    parser.add_argument("--steps", type=int, default=_STEPS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--checkpoint", type=Path, default=Path("checkpoints/network.pt"), help="resumed if it exists"
    )
    parser.add_argument("--output", type=Path, default=WEIGHTS, help="the folder for the weights")
    options = parser.parse_args()
    if not options.folder.is_dir() or len(files := picture_files(options.folder)) < 2:
        parser.error(f"{options.folder} is not a folder with at least two pictures")
    # One thread adds in one order, so the result does not depend on the number of cores.
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)
    keep_freed_memory(1 << 30)
    kept_back, random = files[::_KEPT_BACK], np.random.default_rng(options.seed)
    try:
        run = Run(options.seed, options.steps, options.checkpoint)
        scenes = Scenes([path for path in files if path not in kept_back], random)
        sets = validation_sets(Scenes(kept_back, random, share_generated=0.1), options.data)
    except ValueError as error:
        parser.error(str(error))

    def validate() -> None:
        if run.step * _TABLES // options.steps > (run.step - ROUND) * _TABLES // options.steps:
            print(f"\nafter {run.step} steps", *table(run.network, sets), "", sep="\n", flush=True)
            export(run.network, options.checkpoint.with_suffix(""))

    run.train(scenes, validate)
    export(run.network, options.output)


if __name__ == "__main__":
    main()
