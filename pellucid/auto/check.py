"""The check's verdicts."""

from collections.abc import Mapping
from typing import Any


def objection(report: Mapping[str, Any]) -> str | None:
    return None


UNFIT = "the measured noise does not fit the data"


def turned_down(fault: str) -> str:
    return f"What looked like {fault} follows the scene, and was left in."


def verdict(objections: list[str], *, has_noise: bool) -> str:
    return " ".join(objections)
