"""`auto` on kinds of input that it has harmed: the files of the data folder, and generated ones."""

from collections.abc import Iterable, Iterator, Sequence

from benchmarks.harness import Data, Figure, checks_figure
from scenes.harm import ROWS, Specimen


def run(data: Data, names: Iterable[str] = ROWS, seeds: Sequence[int] = (0, 1, 2)) -> Iterator[Figure]:
    for row in (ROWS[name] for name in names):
        for path in sorted(data.folder.glob(row.files)) if data.folder and row.files else ():
            yield checks_figure(f"{row.name}, {path.name}", row.judge(Specimen.load(path)))
        for seed in seeds:
            yield checks_figure(f"{row.name}, seed {seed}", row.judge(row.generated(seed)))
