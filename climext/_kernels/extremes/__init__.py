"""From a block of values to its exceedances: screening, thresholds and rounding."""
