"""The only code that spreads a kernel over cells and chunks."""
