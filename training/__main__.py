"""Train a network further on a folder of clean pictures: python -m training FOLDER --minutes 60."""

import argparse
import math
import platform
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch

from pellucid.core.network.session import WEIGHTS
from pellucid_worker.allocator import keep_freed_memory
from training import keeping
from training.courses import COURSES
from training.devices import fastest_dtype
from training.loop import Run, Schedule
from training.simulation.scenes import Scenes, picture_files


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="clean pictures of at least 224 by 224 samples")
    add("--network", choices=COURSES, default="denoiser")
    length = parser.add_mutually_exclusive_group(required=True)
    length.add_argument("--steps", type=int, default=math.inf, help="the length of a repeatable run")
    length.add_argument("--minutes", type=float, default=math.inf, help="the length by the clock")
    add("--device", type=torch.device, default="cpu", help="such as cuda")
    add("--workers", type=int, default=0, help="processes that simulate; by default the training one does")
    add("--captures", type=int, default=Schedule.captures, help="new ones for each step")
    add("--uses", type=int, default=Schedule.uses, choices=range(1, 9), help="of each, turned another way")
    add("--whole", action="store_true", help="train on whole captures, not quarters: for large batches")
    add("--rate", type=float, default=Schedule.rate, help="a factor on the learning rates")
    add("--seed", type=int, help="by default the number of earlier runs, so that the captures are new")
    add("--fresh", action="store_true", help="start from random weights")
    add("--checkpoint", type=Path, help="resumed if it exists; by default checkpoints/NETWORK.pt")
    add("--kept", type=Path, help="the folder of the float weights, read and written")
    add("--output", type=Path, default=WEIGHTS, help="the folder for the weights to ship")
    return parser


def _setting(files: list[Path], device: torch.device, workers: int) -> dict[str, Any]:
    return {
        "pictures": {"count": len(files), "sha256": keeping.digest(files)},
        "code": {"sha256": keeping.digest(sorted(Path(__file__).parent.rglob("*.py")))},
        "device": torch.cuda.get_device_name(device) if device.type == "cuda" else platform.machine(),
        "cores": workers + 1,
        "precision": str(fastest_dtype(device)).removeprefix("torch."),
        "torch": torch.__version__,
    }


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    # One thread adds in one order, so the result does not depend on the number of cores.
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)
    # The filters must cancel an offset, which 10 bits would not.
    torch.backends.cudnn.benchmark, torch.backends.cudnn.allow_tf32 = True, False
    keep_freed_memory(1 << 30)
    files, course = picture_files(options.folder), COURSES[options.network]
    options.kept = options.kept or course.kept
    options.checkpoint = options.checkpoint or Path("checkpoints", f"{options.network}.pt")
    try:
        earlier = [] if options.fresh else keeping.runs(options.kept)
        options.seed = len(earlier) if options.seed is None else options.seed
        schedule = Schedule(**{field.name: getattr(options, field.name) for field in fields(Schedule)})
        torch.manual_seed(schedule.seed)
        network = course.network() if options.fresh else keeping.load(course.network(), options.kept)
        scenes = Scenes(files, np.random.default_rng(schedule.seed))
        run = Run(course, network, schedule, options.checkpoint, options.device)
    except (ValueError, FileNotFoundError) as error:
        parser.error(str(error))
    setting = _setting(files, options.device, options.workers)
    for line in run.train(scenes, options.workers):
        print(line, flush=True)
    planned = {name: value for name, value in asdict(schedule).items() if math.isfinite(value)}
    keeping.keep(run.averaged, [*earlier, planned | asdict(run.progress) | setting], options.kept)
    options.checkpoint.unlink()
    course.export(keeping.load(course.network(), options.kept), options.output)


if __name__ == "__main__":
    main()
