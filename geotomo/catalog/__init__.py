"""Named station lists, regions, models and data sets: geotomo's own, and a group's.

A catalog is a TOML file of plain values. Nothing in one is ever imported or evaluated.
"""

from geotomo.catalog.opening import fetch, open
from geotomo.catalog.overview import list

__all__ = ["fetch", "list", "open"]
