"""JPEG XL. imagecodecs codes the samples, but tells nothing of a file before it has decoded it."""

from pellucid.formats.pictures.jpegxl.coding import inspect, write

__all__ = ["inspect", "write"]
