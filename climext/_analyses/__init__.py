"""Whole analyses, as the commands run them. Each is one `Analysis` record for the driver."""
