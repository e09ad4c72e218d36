"""Peaks over threshold. The shared options are described in `climext.kgaps`."""

from climext.pot._extremal_index import extremal_index

__all__ = ["extremal_index"]
