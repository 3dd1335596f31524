"""Restoring what does not fit in memory: a plan, parts that follow from it alone, and their assembly."""
