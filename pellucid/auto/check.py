"""The check's verdicts, in plain words."""

from collections.abc import Mapping
from typing import Any

UNFIT = "the measured noise does not fit the data"
#: For each measure of a `Residual`: the most that passes, and what more would mean. A least-squares estimate
#: removes less than the noise, so the first leaves room only for an error of a fifth in sigma.
_LIMITS = {
    "size": (1.2**2, "more was removed than the noise explains"),
    "tones": (0.04, "what was removed repeats, as a weave or a raster does"),
    "power": (0.5, "most of the power was removed, as happens where the phase is random"),
    "wraps": (20, "the values proved to wrap round, as angles do (the method channel takes their period)"),
}


def objection(report: Mapping[str, Any]) -> str | None:
    """To what a step of `denoise` has done."""
    residuals = [residual for part in report.get("planes", [report]) if (residual := part["residual"])]
    over = (text for name, (most, text) in _LIMITS.items() if any(each[name] > most for each in residuals))
    return next(over, None)


def turned_down(fault: str) -> str:
    return f"What looked like {fault} follows the scene, and was left in."


def verdict(objections: list[str], *, has_noise: bool, is_checked: bool) -> str:
    if not objections:
        if not has_noise:
            return "No noise was found, so none was removed."
        return "What was removed looks like the noise." if is_checked else "What was removed was not checked."
    outcome = "only plain white noise was removed" if has_noise else "the noise was left in"
    return f"In a first attempt {objections[0]}. So {outcome}, and the uncertainty is wider."
