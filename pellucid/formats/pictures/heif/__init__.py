"""HEIC and AVIF, which share one container."""
