"""One module for each analysis: its parameter model and its function."""
