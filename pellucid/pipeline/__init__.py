"""The path from a caller's array to a method and back."""
