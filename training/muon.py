"""Muon (Jordan and others, 2024), in float32: PyTorch's own works in bfloat16, which most CPUs emulate."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ, _ITERATIONS = (3.4445, -4.7750, 2.0315), 5


def _orthogonalised(matrix: Tensor) -> Tensor:
    """With singular values near 1. The iteration runs on the small Gram matrix alone."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    gram, identity = matrix @ matrix.T, torch.eye(len(matrix))
    product, (first, second, third) = identity, _NEWTON_SCHULZ
    for _ in range(_ITERATIONS):
        factor = torch.addmm(first * identity + second * gram, gram, gram, alpha=third)
        product, gram = factor @ product, factor @ gram @ factor
    return product @ matrix


class Muon(torch.optim.Optimizer):
    def __init__(self, weights: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(weights, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                momentum.lerp_(weight.grad, 1 - _MOMENTUM)
                update = _orthogonalised(weight.grad.lerp(momentum, _MOMENTUM).flatten(1))
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                scale = max(1, len(update) / update.shape[1]) ** 0.5
                weight.sub_(update.reshape(weight.shape), alpha=group["lr"] * scale)
