"""Regenerate the method reference, the metadata page and the type stubs: `python -m tools.record`."""

from tools import metadata_page, reference, stubs

COMMAND = ".venv/bin/python -m tools.record"


def main() -> None:
    reference.PAGE.write_text(reference.render(), "utf-8")
    metadata_page.PAGE.write_text(metadata_page.render(), "utf-8")
    stubs.STUB.write_text(stubs.render(), "utf-8")


if __name__ == "__main__":
    main()
