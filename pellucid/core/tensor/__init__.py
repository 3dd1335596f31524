"""Local structure as a tensor, in two to four dimensions, and the filters that it steers.

Vectors follow the order of the array's axes. Lengths are in units of the spacing and frequencies in
radians per such unit. A field of symmetric tensors is packed as in `filters.packing`.
"""
