"""Several images in one file.

Each image is written alone, as any other is. A module for each format then joins those pieces, and
codes none of them again. It has `join`, and may have `join_folder`, `piece_suffix` and `joined_suffix`.
"""

from pellucid.formats.joining.joiner import Joiner, Wanted, images_to_join

__all__ = ["Joiner", "Wanted", "images_to_join"]
