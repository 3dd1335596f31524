"""TIFF, with ImageJ, OME and GeoTIFF metadata. tifffile codes the samples."""

from pellucid.formats.pictures.tiff.reader import inspect
from pellucid.formats.pictures.tiff.writer import write, write_lazily

__all__ = ["inspect", "write", "write_lazily"]
