"""Building blocks on arrays. Nothing here knows of files, HTTP or Redis."""
