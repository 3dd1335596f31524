"""Trains the network on simulated faults, and fits the constants around it."""
