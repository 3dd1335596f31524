"""Run benchmark suites and print a Markdown table for each: python -m benchmarks [SUITE ...] [--data DIR]."""

import argparse
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

from benchmarks import suites
from benchmarks.harness import Data, Suite
from benchmarks.limits import MISSED, judge


def main() -> int:
    known = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=suites.__doc__)
    parser.add_argument("suite", nargs="*", help=f"all by default, of: {', '.join(known)}")
    parser.add_argument("--data", type=Path, help="a folder with set12, kodak and the other data sets")
    options = parser.parse_args()
    if unknown := set(options.suite) - set(known):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    if options.data is not None and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    missed = 0
    for name in options.suite or known:
        run: Suite = import_module(f"{suites.__name__}.{name}").run
        print(f"\n## {name}\n\n| case | Pellucid | beside it | target | |\n| --- | --- | --- | --- | --- |")
        for figure in run(Data(options.data)):
            verdict = judge(name, figure)
            print(
                f"| {figure.case} | {figure.measured} | {figure.beside} | {figure.target} | {verdict} |",
                flush=True,
            )
            missed += verdict == MISSED
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
