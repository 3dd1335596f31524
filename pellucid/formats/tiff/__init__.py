"""TIFF, with ImageJ, OME and GeoTIFF metadata. tifffile codes the samples."""

from pellucid.formats.tiff.reader import inspect
from pellucid.formats.tiff.writer import write, write_lazily

__all__ = ["inspect", "write", "write_lazily"]
