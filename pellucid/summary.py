"""A report in a few plain sentences."""

from collections.abc import Iterator, Mapping
from typing import Any


def summarise(report: Mapping[str, Any]) -> str:
    """What was run, the noise and faults that it found, what it did about them, and if it fell back."""
    sentences = [sentence for step in report.get("steps", [report]) for sentence in _sentences(step)]
    if verdicts := [text for text in report.get("warnings", ()) if any(text in c for c in _checks(report))]:
        sentences += ["Check:", *verdicts]
    if lacks := report.get("photo_would_help"):
        sentences.append(f"The picture is {' and '.join(lacks)}, which the method photo would mend.")
    if (count := len(report.get("images", ()))) > 1:
        sentences.insert(0, f"All {count} images were restored. This tells of number {report['series']}.")
    return " ".join(sentences)


def _checks(report: Mapping[str, Any]) -> Iterator[str]:
    """Those at which `auto` fell back are among the warnings too."""
    yield report.get("check", "")
    for inner in (*report.get("steps", ()), *report.get("slices", ()), report.get("chroma")):
        if inner:
            yield from _checks(inner)


def _sentences(step: Mapping[str, Any]) -> list[str]:
    if "method" not in step:
        return []
    chosen = step.get("chosen")
    choices = " and ".join(map(str, chosen)) if isinstance(chosen, list) else chosen
    sentences = [
        f"Method: {choices}, chosen by {step['method']}." if chosen else f"Method: {step['method']}."
    ]
    if isinstance(sigma := (noise := step.get("noise") or {}).get("sigma"), int | float):
        origin = "measured" if noise.get("measured", True) else "as given"
        kind = f"{noise['model']}, " if "model" in noise else ""
        sentences.append(
            f"Noise: {kind}sigma {_rounded(sigma)}, {origin}." if sigma else "Noise: none found."
        )
    if "faults" in step:
        faults = dict.fromkeys(map(_fault, step["faults"]))
        sentences.append(f"Faults: {', '.join(faults) or 'none found'}.")
    if blur := step.get("blur"):
        sentences.append(
            "Blur: none found."
            if blur["kind"] == "none"
            else f"Blur: {blur['kind']}, width {_rounded(blur['width'])}."
        )
    if tones := step.get("tone"):
        sentences.append(f"Tones: {', '.join(_tones(tones)) or 'left as they were'}.")
    if "developed" in step:
        sentences.append("The raw frame was developed.")
    if "scale" in step and "values" in step:
        sentences.append(f"Enlarged {_rounded(step['scale'])} times.")
    return sentences


def _tones(tones: Mapping[str, Any]) -> list[str]:
    done = {
        f"exposure {tones['exposure']:+.1f} stops": tones["exposure"],
        "levels stretched": tones["levels"] != [0, 1],
        "colours balanced": tones["white_balance"] != [1, 1, 1],
        "local contrast set": tones["local_contrast"],
    }
    return [text for text, is_done in done.items() if is_done]


def _rounded(number: float) -> str:
    return f"{number:.0f}" if 100 <= number < 1e7 else f"{number:.3g}"


def _fault(found: Mapping[str, Any]) -> str:
    action = {None: "left in", "smoothed": "smoothed"}.get(found["action"], f"mended by {found['action']}")
    return f"{found['fault'].replace('_', ' ')} ({action})"
