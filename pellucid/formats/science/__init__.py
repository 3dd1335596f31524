"""The formats of microscopes, telescopes and plain arrays."""
