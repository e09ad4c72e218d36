"""The whole analysis, from the labelled functions."""

from climext._study.entry import study

__all__ = ["study"]
