"""A study: whether the model is valid, and how extremes cluster."""
