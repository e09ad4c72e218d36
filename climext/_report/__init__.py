"""A result in plain sentences and as a self-contained web page."""
