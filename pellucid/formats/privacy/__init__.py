"""What of a file's metadata may be written, once a mask has erased something or the caller strips it.

`keys` declares each key of `Image.metadata`, and `screening` applies that table. The other modules reduce one
kind of header each.
"""
