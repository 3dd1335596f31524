"""The targets that are known to be missed, and by how much. docs/benchmarks.md gives the reasons."""

from dataclasses import replace

from benchmarks.harness import Figure

MISSED = "MISSED"

#: By suite and case, then by the check's name: the range that stands in for its target.
LIMITS: dict[tuple[str, str], dict[str, tuple[float, float]]] = {}


def judge(suite: str, figure: Figure) -> str:
    """A known miss that has grown is a miss again."""
    if figure.met is None:
        return ""
    if not isinstance(figure.met, list):
        return "met" if figure.met else MISSED
    limits = LIMITS.get((suite, figure.case), {})
    missed = [check for check in figure.met if not check]
    are_known = all(
        check.name in limits and replace(check, least=limits[check.name][0], most=limits[check.name][1])
        for check in missed
    )
    return "met" if not missed else "known limit" if are_known else MISSED
