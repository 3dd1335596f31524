"""A zip of equal-sized frames, of volumes, or of DICOM series, as a stack."""

from pellucid.formats.archive.reader import inspect
from pellucid.formats.archive.writer import write

__all__ = ["inspect", "write"]
