"""The command line."""

from climext._cli.program import main

__all__ = ["main"]
