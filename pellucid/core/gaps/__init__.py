"""Missing and doubtful samples: filling them, and filtering round them."""
