"""Normalized convolution: local least-squares fits that weigh each sample by its certainty.

After Westin 1994, chapters 4 and 5. Beyond the borders the certainty is 0, so they need no rule of their own.
"""

from pellucid.core.filters.normalized.applicability import Applicability, gaussian, radial
from pellucid.core.filters.normalized.convolution import (
    Fit,
    fit_polynomial,
    monomials,
    normalized_average,
    normalized_convolution,
)

__all__ = [
    "Applicability",
    "Fit",
    "fit_polynomial",
    "gaussian",
    "monomials",
    "normalized_average",
    "normalized_convolution",
    "radial",
]
