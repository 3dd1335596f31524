"""The training loop. A step depends only on the seed, the pictures and its number, so a run can resume."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from training import losses
from training.examples import ROUND, Example, batches
from training.model import Network
from training.muon import Muon
from training.simulation.hard_cases import late_capture, training_capture
from training.simulation.scenes import Scenes

_MUON_RATE, _ADAM_RATE, _WEIGHT_DECAY = 0.005, 0.001, 0.02
_WARM_UP_STEPS = 100
# The rates fall to 0 over this last share of a run. Until then, a checkpoint serves a run of any length.
_COOLING_SHARE = 0.5
_LARGEST_GRADIENT = 2.0
_ROUNDS_BETWEEN_CHECKPOINTS = 5


class Run:
    def __init__(self, seed: int, steps: int, checkpoint: Path) -> None:
        torch.manual_seed(seed)
        self.network = Network()
        self.step, self._seed, self._steps, self._checkpoint = 0, seed, steps, checkpoint
        inner = self.network.inner_weights()
        others = [
            weights for weights in self.network.parameters() if all(weights is not one for one in inner)
        ]
        self._optimisers = {
            _MUON_RATE: Muon(inner, 0, _WEIGHT_DECAY),
            _ADAM_RATE: torch.optim.Adam(others, 0, (0.9, 0.99), foreach=True),
        }
        if checkpoint.exists():
            self._load()

    def train(self, scenes: Scenes, after_round: Callable[[], None]) -> None:
        while self.step < self._steps:
            started, terms = time.perf_counter(), []
            is_cooling = self.step >= (1 - _COOLING_SHARE) * self._steps
            instrument = late_capture if is_cooling else training_capture
            for batch in batches(np.random.default_rng([self._seed, self.step]), scenes, instrument):
                terms.append(self._learn(batch))
            if self.step % (ROUND * _ROUNDS_BETWEEN_CHECKPOINTS) == 0 or self.step >= self._steps:
                self._save()
                shown = " ".join(f"{term:.3f}" for term in np.mean(terms, axis=0))
                seconds = (time.perf_counter() - started) / ROUND
                print(f"step {self.step}: losses {shown}, {seconds:.3f} s a step", flush=True)
            after_round()

    def _learn(self, batch: Example) -> list[float]:
        detail, context, noise, spectra, error = (
            torch.from_numpy(part).contiguous(memory_format=torch.channels_last) for part in batch
        )
        found, variance, found_spectra, odds = self.network(detail, context)
        weights = losses.crop_weights(spectra)
        terms = torch.stack(
            [
                weights * losses.restoration_loss(found, noise),
                losses.claim_loss(variance, found, error),
                weights * losses.spectrum_loss(found_spectra, spectra),
                losses.vote_loss(odds, spectra, context),
            ]
        ).mean(1)
        self.network.zero_grad()
        torch.autograd.backward(terms.sum())
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), _LARGEST_GRADIENT, error_if_nonfinite=True)
        share = min((self.step + 1) / _WARM_UP_STEPS, 1, max(1 - self.step / self._steps, 0) / _COOLING_SHARE)
        for rate, optimiser in self._optimisers.items():
            optimiser.param_groups[0]["lr"] = rate * share
            optimiser.step()
        self.step += 1
        return list(terms.tolist())

    def _save(self) -> None:
        state = {
            "step": self.step,
            "plan": (self._seed, self._steps),
            "network": self.network.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self._optimisers.values()],
        }
        self._checkpoint.parent.mkdir(parents=True, exist_ok=True)
        torch.save(state, unfinished := self._checkpoint.with_suffix(".part"))
        unfinished.replace(self._checkpoint)

    def _load(self) -> None:
        state = torch.load(self._checkpoint)
        seed, steps = state["plan"]
        is_cooling = state["step"] > (1 - _COOLING_SHARE) * min(steps, self._steps)
        if seed != self._seed or (is_cooling and steps != self._steps):
            raise ValueError(f"{self._checkpoint} is of a run with --seed {seed} --steps {steps}.")
        self.step = state["step"]
        self.network.load_state_dict(state["network"])
        for optimiser, saved in zip(self._optimisers.values(), state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)
