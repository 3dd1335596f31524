"""The one rule for every format that can code either way: what came without loss is written without."""

from pellucid.image import Image


def stays_lossless(image: Image) -> bool:
    """Unless a quality was named. Samples that no reader has marked as lossy count as lossless."""
    metadata = image.metadata
    is_lossless = metadata["video"].is_lossless if "video" in metadata else not metadata.get("lossy")
    return bool(is_lossless) and "quality" not in metadata
