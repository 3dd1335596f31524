"""Diffusion, dL/ds = div(D grad L) / 2, with no flow across the borders (Felsberg, Image enhancement).

With D = I, the time s is the variance of the Gaussian that does the same.
"""
