"""Measuring real noise: its spectrum, its dependence on brightness and place, and clipping."""
