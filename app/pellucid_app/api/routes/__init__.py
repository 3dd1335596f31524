"""The routes: thin, and one file for each topic."""
