"""Estimating a blur from the picture that it has blurred."""
