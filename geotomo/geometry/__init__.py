"""The sphere, great-circle arcs and grids, on plain arrays."""

from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import (
    EARTH_RADIUS,
    Arcs,
    from_local,
    local_axes,
    to_local,
    unit_vectors,
    wrap,
)

__all__ = [
    "EARTH_RADIUS",
    "Arcs",
    "Grid",
    "from_local",
    "local_axes",
    "to_local",
    "unit_vectors",
    "wrap",
]
