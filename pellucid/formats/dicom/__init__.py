"""DICOM, single and multi-frame. pydicom handles the attributes, and imagecodecs the compressed frames."""

from pellucid.formats.dicom.reader import inspect
from pellucid.formats.dicom.writer import write

__all__ = ["inspect", "write"]
