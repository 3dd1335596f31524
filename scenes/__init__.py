"""Generated scenes with a known truth, noise to add to them, and measures of a result.

Tests and benchmarks share them. They owe nothing to `training`, so the network has seen none of them.
"""
