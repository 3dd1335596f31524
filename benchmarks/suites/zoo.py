"""`auto` on every case of the zoo of hard scenes, against the law in `scenes/zoo/law.py`."""

from collections.abc import Iterator

from benchmarks.harness import Data, Figure, checks_figure
from scenes import zoo


def run(data: Data) -> Iterator[Figure]:
    verdicts = []
    for case in zoo.cases():
        verdicts.append(zoo.judge(case, case.enhanced()))
        yield checks_figure(case.name, verdicts[-1].checks)
    kept = sum(map(bool, verdicts))
    yield Figure(f"{len(zoo.KINDS)} kinds", f"{kept} of {len(verdicts)} cases keep the law")
    yield checks_figure("all cases", [zoo.usual_coverage(verdicts)])
