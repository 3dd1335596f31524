"""PNG and APNG. libpng codes the samples; the chunks round them are handled here."""

from pellucid.formats.pictures.png.reader import inspect
from pellucid.formats.pictures.png.writer import write

__all__ = ["inspect", "write"]
