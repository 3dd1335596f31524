"""Where the benchmarks and the fitting scripts still look for `settle`."""

from pellucid.validation import settle

__all__ = ["settle"]
