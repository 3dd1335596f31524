"""Coordinate search over the fields of a constant, from the value that it has."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields, replace
from types import ModuleType
from typing import Any

from training.fit.constants import rounded, settle

_FACTORS = (1.2, 1.5)


def search(
    module: ModuleType, name: str, key: Hashable | None, loss: Callable[[], float], least_gain: float
) -> None:
    """Fit a dataclass, or the one under `key` in a dict. A field that is 0 is not in use, and stays so.

    A step must gain more than chance would, so a constant that is already good does not move.
    """
    whole = getattr(module, name)

    def within(part: Any) -> Any:
        return part if key is None else {**whole, key: part}

    def loss_of(part: Any) -> float:
        setattr(module, name, within(part))
        return loss()

    start = whole if key is None else whole[key]
    names = [field.name for field in fields(start) if getattr(start, field.name)]
    settle(module, name, within(descend(start, names, loss_of, least_gain)))


def descend(best: Any, names: Sequence[str], loss_of: Callable[[Any], float], least_gain: float) -> Any:
    tried = {best: loss_of(best)}
    for factor in _FACTORS:
        before = None
        while best != before:
            before = best
            for name in names:
                for step in (factor, 1 / factor):
                    other = rounded(replace(best, **{name: getattr(best, name) * step}))
                    if other not in tried:
                        tried[other] = loss_of(other)
                    if tried[other] < tried[best] - least_gain:
                        best = other
                        break
    return best
