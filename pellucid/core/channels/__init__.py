"""Channel smoothing, after Felsberg 2012.

A channel here is not a colour: it is a soft bin of values. Averaging the channels over a neighbourhood gives
the density of its values, and that density's modes are robust means.
"""
