"""The trained network: what it is shown, its weights, and running them."""
