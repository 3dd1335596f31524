"""Linear filters, resampling and sampling, which know nothing of any method."""
