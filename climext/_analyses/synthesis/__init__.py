"""A whole attribution study: observed records and climate models, each fitted, then combined."""
