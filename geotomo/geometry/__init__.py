"""The sphere, great-circle arcs and grids, on plain arrays."""

from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS, Arcs, local_axes, unit_vectors

__all__ = ["EARTH_RADIUS", "Arcs", "Grid", "local_axes", "unit_vectors"]
