"""DICOM, single and multi-frame.

pydicom handles the attributes. imagecodecs codes the frames, since pydicom's plugins are further packages,
of which the one for lossless JPEG is under the GPL.
"""

from pellucid.formats.medical.dicom.reader import inspect
from pellucid.formats.medical.dicom.writer import write

__all__ = ["inspect", "write"]
