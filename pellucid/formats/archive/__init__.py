"""A zip of equal-sized frames, or of one DICOM series, as a stack."""

from pellucid.formats.archive.reader import inspect
from pellucid.formats.archive.writer import write

__all__ = ["inspect", "write"]
