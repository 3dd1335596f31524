"""A camera's raw frame as a mosaic. `dng` reads and writes DNG, and `cameras` reads the makers' own."""
