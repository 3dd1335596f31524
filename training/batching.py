"""From simulated examples to the batches that a network learns from."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from training.simulation.operations import Random
from training.simulation.scenes import Scenes

# A capture comes again, turned another way, after this many steps.
_STEPS_APART = 16

#: The last two axes of each part are those of a picture.
Parts = tuple[Tensor, ...]


class Lessons(NamedTuple):
    example: Callable[[Random, Scenes], Parts]
    #: A last change to the batch of a step.
    varied: Callable[[Parts, int], Parts] = lambda batch, step: batch


@dataclass(frozen=True)
class Batching:
    #: A step has this many new captures, and as many from each of `uses` - 1 earlier steps.
    captures: int = 2
    uses: int = 4
    #: Whether each use is of all of a capture. A small batch is more varied if it takes one quarter of each.
    whole: bool = False


class _Simulation(Dataset[Parts]):
    """The new captures of each step. They depend on the seed and the step alone."""

    def __init__(self, lessons: Lessons, scenes: Scenes, seed: int, captures: int) -> None:
        self._example, self._scenes, self._seed, self._captures = lessons.example, scenes, seed, captures

    def __getitem__(self, index: int) -> Parts:
        random = np.random.default_rng([self._seed, index])
        made = [self._example(random, self._scenes) for _ in range(self._captures)]
        return tuple(torch.utils.data.default_collate(made))


def batches(
    lessons: Lessons,
    scenes: Scenes,
    seed: int,
    first: int,
    batching: Batching,
    workers: int,
    device: torch.device,
) -> Iterator[Parts]:
    """From step `first` on. With no `workers`, this process simulates."""
    loader = DataLoader(
        _Simulation(lessons, scenes, seed, batching.captures),
        batch_size=None,
        sampler=count(first),
        num_workers=workers,
        prefetch_factor=4 if workers else None,
        multiprocessing_context="fork" if workers else None,
        pin_memory=device.type == "cuda",
    )
    recent: deque[Parts] = deque(maxlen=(batching.uses - 1) * _STEPS_APART + 1)
    step = first
    for new in loader:
        recent.append(tuple(part.to(device, non_blocking=True) for part in new))
        if len(recent) == recent.maxlen:
            turned = [_turned(recent[use * _STEPS_APART], use) for use in range(batching.uses)]
            if not batching.whole:
                turned = [*map(_corner, turned)]
            yield lessons.varied(tuple(map(torch.cat, zip(*turned, strict=True))), step)
            step += 1


def _turned(batch: Parts, way: int) -> Parts:
    """Spectra are means over directions, so they hold for all eight ways."""
    flips = [axis for axis, bit in ((-1, 1), (-2, 2)) if way & bit]
    flipped = (part.flip(flips) if flips else part for part in batch)
    return tuple(part.transpose(-1, -2) if way & 4 else part for part in flipped)


def _corner(batch: Parts) -> Parts:
    """The first quarter, which is another one after each of the first four turns."""
    return tuple(part[..., : part.shape[-2] // 2, : part.shape[-1] // 2] for part in batch)
