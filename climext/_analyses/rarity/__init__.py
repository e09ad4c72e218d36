"""How rare extremes are: the one analysis behind `return_levels` and `attribute`."""
