"""What JPEG compression does to samples, and how to undo some of it."""
