"""The microscope makers' own formats. They are only read, and their results are OME-TIFF."""
