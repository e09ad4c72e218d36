"""Fits of the point process to peaks or to maxima, and the questions put to them."""
