"""Figures. Each function takes a dataset first, draws on `ax` or a new figure, and returns axes.

Save with `ax.figure.savefig("name.pdf")`.
"""

from geotomo.plot.appraisal import ellipses, recovery, resolution, side_by_side, sweep
from geotomo.plot.azimuthal import azimuthal_residuals, fast_axes
from geotomo.plot.curves import dispersion, paths_per_period, residuals, sensitivity, tradeoff
from geotomo.plot.fits import fit
from geotomo.plot.mapping import coverage, map
from geotomo.plot.panels import maps
from geotomo.plot.posteriors import anisotropy, posterior, traces
from geotomo.plot.profiles import profile
from geotomo.plot.relocations import relocation
from geotomo.plot.seismograms import cleaned, ftan, record_section
from geotomo.plot.sites import station_terms
from geotomo.plot.volumes import convergence, rays, section

__all__ = [
    "anisotropy",
    "azimuthal_residuals",
    "cleaned",
    "convergence",
    "coverage",
    "dispersion",
    "ellipses",
    "fast_axes",
    "fit",
    "ftan",
    "map",
    "maps",
    "paths_per_period",
    "posterior",
    "profile",
    "rays",
    "record_section",
    "recovery",
    "relocation",
    "residuals",
    "resolution",
    "section",
    "sensitivity",
    "side_by_side",
    "station_terms",
    "sweep",
    "traces",
    "tradeoff",
]
