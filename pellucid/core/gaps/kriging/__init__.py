"""Filling gaps by kriging, with distances measured by the local structure tensor.

Kriging is normalized convolution with the best possible weights for a given variogram: it also knows that
two samples side by side say less than two apart. The tensor shortens distances along edges, ridges and
motion, so the samples that lie that way count most.
"""

from pellucid.core.gaps.kriging.pyramid import krige

__all__ = ["krige"]
