"""Muon (Jordan and others, 2024). Unlike PyTorch's own, it takes convolutions, and a tensor as its rate."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ, _ITERATIONS = (3.4445, -4.7750, 2.0315), 5


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Each of a stack, with its singular values near 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalised(matrices.mT).mT
    matrices = matrices / (matrices.square().sum((1, 2), keepdim=True).sqrt() + 1e-12)
    first, second, third = _NEWTON_SCHULZ
    for _ in range(_ITERATIONS):
        gram = matrices @ matrices.mT
        factor = torch.baddbmm(gram, gram, gram, beta=second, alpha=third)
        matrices = torch.baddbmm(matrices, factor, matrices, beta=first)
    return matrices


class Muon(torch.optim.Optimizer):
    def __init__(
        self, weights: Iterable[Tensor], lr: Tensor, weight_decay: float, dtype: torch.dtype
    ) -> None:
        self._dtype = dtype
        alike: dict[torch.Size, list[Tensor]] = {}
        for weight in weights:
            alike.setdefault(weight.shape, []).append(weight)
        groups = [{"params": members} for members in alike.values()]
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            weights = group["params"]
            gradients, state = (
                torch.stack([weight.grad for weight in weights]),
                self.state[weights[0]],
            )
            if not state:
                state["momentum"] = torch.zeros_like(gradients)
            state["momentum"].lerp_(gradients, 1 - _MOMENTUM)
            updates = _orthogonalised(
                gradients.lerp(state["momentum"], _MOMENTUM).flatten(2).to(self._dtype)
            ).float()
            updates = updates.reshape(gradients.shape) * max(1, updates.shape[1] / updates.shape[2]) ** 0.5
            updates = group["lr"] * updates.add(torch.stack(weights), alpha=group["weight_decay"])
            for weight, update in zip(weights, updates, strict=True):
                weight.sub_(update)
