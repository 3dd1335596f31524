"""Record the public surface and regenerate the method reference and stubs: `python -m tools.record`."""

import argparse
import sys

from tools import reference, stubs, surface

COMMAND = ".venv/bin/python -m tools.record"


def main() -> None:
    parser = argparse.ArgumentParser(prog=COMMAND, description=__doc__)
    parser.add_argument(
        "--allow-breaks",
        action="store_true",
        help="record removals and changes too: only for what is unreleased",
    )
    allow_breaks = parser.parse_args().allow_breaks
    reference.PAGE.write_text(reference.render(), "utf-8")
    stubs.STUB.write_text(stubs.render(), "utf-8")
    recorded, current = surface.recorded(), surface.current()
    broken = surface.breaks(recorded, current)
    if broken and not allow_breaks:
        sys.exit(
            "\n".join(
                [*broken, "Not recorded: these break users. If they are unreleased, pass --allow-breaks."]
            )
        )
    surface.record(current)
    print(f"Recorded {len(current.keys() - recorded.keys())} additions and {len(broken)} breaks.")


if __name__ == "__main__":
    main()
