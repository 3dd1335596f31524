"""TIFF, with ImageJ, OME and GeoTIFF metadata. tifffile codes the samples."""

from pellucid.formats.tiff.reader import inspect
from pellucid.formats.tiff.writer import write

__all__ = ["inspect", "write"]
