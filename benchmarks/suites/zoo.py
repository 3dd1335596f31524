"""`auto` on every case of the zoo of hard scenes, against the law in `scenes/zoo/law.py`."""

from collections.abc import Iterator, Sequence

from benchmarks.harness import Data, Figure, checks_figure
from scenes import zoo


def run(data: Data) -> Iterator[Figure]:
    yield from _group(f"{len(zoo.KINDS)} kinds", zoo.NAMES)
    yield from _group(f"{len(zoo.LATE_KINDS)} late kinds", zoo.LATE_NAMES)


def _group(title: str, names: Sequence[str]) -> Iterator[Figure]:
    verdicts = []
    for case in map(zoo.case, names):
        verdicts.append(zoo.judge(case, case.enhanced()))
        yield checks_figure(case.name, verdicts[-1].checks)
    yield Figure(title, f"{sum(map(bool, verdicts))} of {len(verdicts)} cases keep the law")
    yield checks_figure(f"all cases of the {title}", [zoo.usual_coverage(verdicts)])
