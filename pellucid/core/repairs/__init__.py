"""Faults other than noise: impulses, stripes, JPEG compression and blur."""
