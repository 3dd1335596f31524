"""The networks that can be trained, and what each needs for it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from training import examples, export, keeping
from training.batching import Lessons
from training.enlarger import examples as enlarger_examples
from training.enlarger import losses as enlarger_losses
from training.enlarger.model import Enlarger
from training.losses import Losses
from training.model import Network


class Course(NamedTuple):
    network: Callable[[], Any]
    losses: Callable[[], Any]
    lessons: Lessons
    export: Callable[[Any, Path], None]
    #: The folder of its float weights.
    kept: Path


DENOISER = Course(
    Network, Losses, Lessons(examples.any_example, examples.varied), export.export, keeping.KEPT
)
ENLARGER = Course(
    Enlarger,
    enlarger_losses.Losses,
    Lessons(enlarger_examples.example),
    export.export_enlarger,
    keeping.KEPT / "enlarger",
)
COURSES = {"denoiser": DENOISER, "enlarger": ENLARGER}
