"""Structures that several families of files share."""
