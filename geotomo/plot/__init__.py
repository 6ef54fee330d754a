"""Figures. Each function takes a dataset first, draws on `ax` or a new figure, and returns axes.

Save with `ax.figure.savefig("name.pdf")`.
"""

from geotomo.plot.curves import dispersion, paths_per_period, residuals, tradeoff
from geotomo.plot.mapping import coverage, map
from geotomo.plot.panels import maps

__all__ = ["coverage", "dispersion", "map", "maps", "paths_per_period", "residuals", "tradeoff"]
