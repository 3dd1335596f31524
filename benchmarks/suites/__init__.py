"""Each module is one suite: its `run(data)` yields the figures, with the peers measured in the same run."""
