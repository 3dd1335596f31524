"""Fitting the constants of the package, under simulated noise."""
