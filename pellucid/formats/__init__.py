"""Files: bytes to `Image` and back."""
