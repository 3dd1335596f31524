"""Photographs, drawings and animations."""
