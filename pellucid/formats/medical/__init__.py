"""Scans and their volumes."""
