"""What lies beyond an array's border: its mirror image, so nothing wraps round."""

import numpy as np
from numpy.typing import NDArray


def mirror(indices: NDArray[np.int64], length: int) -> NDArray[np.int64]:
    """Fold any indices into range(length), repeating the end samples: ... 1 0 | 0 1 2 | 2 1 ..."""
    folded = indices % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)
