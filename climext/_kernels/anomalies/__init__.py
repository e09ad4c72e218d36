"""Anomalies from the median and the median absolute deviation."""
