"""What the labelled functions share: time axes, checks, cells, and the labels of results."""
