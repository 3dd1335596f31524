"""Exposure, levels, white balance and local contrast."""
