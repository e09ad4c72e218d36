"""The only code that reads dates: the axis, its spacing, seasons, and daily values."""
