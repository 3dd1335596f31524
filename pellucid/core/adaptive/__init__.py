"""Haglund's adaptive filters, which a control tensor steers."""
