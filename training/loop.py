"""The training loop. A batch depends only on the seed, the pictures and its number, so a run can resume."""

import copy
import math
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from training.batching import Batching, batches
from training.courses import Course
from training.devices import fastest_dtype, replayed
from training.muon import Muon
from training.simulation.scenes import Scenes

_MUON_RATE, _ADAM_RATE, _WEIGHT_DECAY = 0.004, 0.0008, 0.02
_WARM_UP_STEPS = 200
# The rates fall to 0 over this last share of a run.
_COOLING_SHARE = 0.8
_LARGEST_GRADIENT = 2.0
# What a run gives is the mean of its steps' weights, each weighted by its number to this power. Small batches
# pull the weights towards the latest captures, and the mean is 0.2 to 0.6 dB better than any one step.
_LATENESS = 1
# Weights that lie further apart than this many steps have drifted too far to be averaged.
_LONGEST_MEMORY = 3000
_SECONDS_BETWEEN_CHECKPOINTS = 30


@dataclass(frozen=True)
class Schedule(Batching):
    """A run ends after so many steps or so many minutes, whichever comes first."""

    steps: float = math.inf
    minutes: float = math.inf
    seed: int = 0
    #: A factor on the learning rates.
    rate: float = 1.0


@dataclass
class Progress:
    steps: int = 0
    #: Those that changed nothing, because their gradient was not finite.
    skipped: int = 0
    seconds: float = 0.0


class Run:
    def __init__(
        self, course: Course, network: Any, schedule: Schedule, checkpoint: Path, device: torch.device
    ) -> None:
        """It goes on from the checkpoint if that exists, and else starts from the network as it is."""
        self.network, self.progress = network.to(device, memory_format=torch.channels_last), Progress()
        self.averaged = copy.deepcopy(self.network)
        self._schedule, self._checkpoint, self._device = schedule, checkpoint, device
        self._lessons, self._losses = course.lessons, course.losses().to(device)
        self._dtype = fastest_dtype(device)
        self._weights = list(network.parameters())
        for weights in self._weights:
            weights.grad = torch.zeros_like(weights)
        inner = network.inner_weights()
        others = [weights for weights in self._weights if all(weights is not one for one in inner)]
        # A recorded step reads and writes these in place.
        self._rates = {rate: torch.zeros((), device=device) for rate in (_MUON_RATE, _ADAM_RATE)}
        self._terms, self._norm = torch.zeros(4, device=device), torch.zeros((), device=device)
        self._optimisers = [
            Muon(inner, self._rates[_MUON_RATE], _WEIGHT_DECAY, self._dtype),
            torch.optim.Adam(
                others, self._rates[_ADAM_RATE], (0.9, 0.99), fused=True, capturable=device.type == "cuda"
            ),
        ]
        if checkpoint.exists():
            self._load()

    def train(self, scenes: Scenes, workers: int = 0) -> Iterator[str]:
        """Gives a line on the losses after each checkpoint."""
        plan, progress = self._schedule, self.progress
        supply = batches(self._lessons, scenes, plan.seed, progress.steps, plan, workers, self._device)
        differentiate, update = (replayed(work, self._device) for work in (self._differentiate, self._update))
        batch, recent, waited = next(supply), [], 0.0
        started, saved = time.perf_counter() - progress.seconds, progress.seconds
        while self._share_done() < 1:
            differentiate(*batch)
            asked = time.perf_counter()
            batch = next(supply)  # A GPU is still at work.
            waited += time.perf_counter() - asked
            if math.isfinite(self._norm.item()):
                recent.append(self._terms.tolist())
                self._set_rates()
                update()
                self._average()
            else:
                progress.skipped += 1
            progress.steps, progress.seconds = progress.steps + 1, time.perf_counter() - started
            if progress.seconds - saved >= _SECONDS_BETWEEN_CHECKPOINTS or self._share_done() >= 1:
                self._save()
                shown = " ".join(f"{sum(term) / len(term):.4f}" for term in zip(*recent, strict=True))
                yield (
                    f"{progress.seconds:.0f} s, step {progress.steps}, {progress.skipped} skipped: "
                    f"losses {shown}; {waited / (progress.seconds - saved):.0%} spent fetching batches"
                )
                saved, recent, waited = progress.seconds, [], 0.0

    def _share_done(self) -> float:
        plan = self._schedule
        return max(self.progress.steps / plan.steps, self.progress.seconds / 60 / plan.minutes)

    def _set_rates(self) -> None:
        warming, cooling = (
            (self.progress.steps + 1) / _WARM_UP_STEPS,
            (1 - self._share_done()) / _COOLING_SHARE,
        )
        for most, rate in self._rates.items():
            rate.fill_(most * self._schedule.rate * min(warming, 1, cooling))

    def _differentiate(self, *parts: Tensor) -> None:
        terms = self._losses.of(self.network, parts, self._dtype)
        # The coarsest scale has none beyond it to enlarge.
        gradients = torch.autograd.grad(terms.sum(), self._weights, materialize_grads=True)
        torch._foreach_copy_([weights.grad for weights in self._weights], gradients)
        self._norm.copy_(torch.nn.utils.clip_grad_norm_(self._weights, _LARGEST_GRADIENT))
        self._terms.copy_(terms.detach())

    def _update(self) -> None:
        for optimiser in self._optimisers:
            optimiser.step()

    @torch.no_grad()
    def _average(self) -> None:
        share = (_LATENESS + 1) / (self.progress.steps - self.progress.skipped + _LATENESS + 1)
        share = max(share, 1 / _LONGEST_MEMORY)
        torch._foreach_lerp_(list(self.averaged.parameters()), list[Tensor](self._weights), share)

    def _save(self) -> None:
        state = {
            "schedule": asdict(self._schedule),
            "progress": asdict(self.progress),
            "network": self.network.state_dict(),
            "averaged": self.averaged.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self._optimisers],
        }
        self._checkpoint.parent.mkdir(parents=True, exist_ok=True)
        torch.save(state, unfinished := self._checkpoint.with_suffix(".part"))
        unfinished.replace(self._checkpoint)

    def _load(self) -> None:
        state = torch.load(self._checkpoint, self._device)
        if state["schedule"] != asdict(self._schedule):
            raise ValueError(f"{self._checkpoint} is of another run, with {state['schedule']}.")
        self.progress = Progress(**state["progress"])
        self.network.load_state_dict(state["network"])
        self.averaged.load_state_dict(state["averaged"])
        for optimiser, saved, rate in zip(
            self._optimisers, state["optimisers"], self._rates.values(), strict=True
        ):
            optimiser.load_state_dict(saved)
            for group in optimiser.param_groups:
                group["lr"] = rate
