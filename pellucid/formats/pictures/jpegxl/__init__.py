"""JPEG XL. imagecodecs codes the samples, but tells nothing of a file before it has decoded it."""

from pellucid.formats.pictures.jpegxl.coding import inspect, states_profile, write

__all__ = ["inspect", "states_profile", "write"]
