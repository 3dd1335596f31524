"""Motion in a sequence, from the space-time tensor (Haglund 1992, 7.2 and 8; Westin 1994, 6.4 to 6.6)."""

from pellucid.core.features.motion.expansion import Heading, find_heading
from pellucid.core.features.motion.pyramid import Motion, track

__all__ = ["Heading", "Motion", "find_heading", "track"]
