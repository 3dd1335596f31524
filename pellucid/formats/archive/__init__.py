"""A zip of equal-sized frames, of volumes, or of DICOM series, as a stack."""

from pellucid.formats.archive.others import write
from pellucid.formats.archive.reader import inspect

__all__ = ["inspect", "write"]
