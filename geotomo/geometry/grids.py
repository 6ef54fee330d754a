"""Longitude-latitude grids."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import EARTH_RADIUS, Arcs, unit_vectors

MOST_CELLS = 20_000_000

# A ray along the outer edge is inside, whatever rounding makes of it (degrees, about 1 cm).
_EDGE_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells about ascending `longitude` and `latitude`, in degrees.

    Edges lie halfway between the centres. Longitudes run on past 180 across the antimeridian.
    Cells are numbered row by row from the south-west: `row * len(longitude) + column`.
    """

    longitude: np.ndarray
    latitude: np.ndarray

    @classmethod
    def over(cls, region: tuple[float, float, float, float], step: tuple[float, float]) -> "Grid":
        """The grid over (west, east, south, north) with (longitude, latitude) steps.

        A region that the steps do not divide is extended to the east and north. Where the grid
        would overlap itself or span both poles, the step is adjusted to fit.
        """
        west, east, south, north = region
        columns, longitude_step = _divide(east - west, step[0], 360, least_whole=3)
        rows, latitude_step = _divide(north - south, step[1], 180, least_whole=2)
        if rows * columns > MOST_CELLS:
            raise GeotomoError(
                f"a spacing of {step[1]:g}° gives {rows:,} × {columns:,} cells, "
                f"{rows * columns * 8 / 1e9:,.1f} GB for each map; the limit is {MOST_CELLS:,} "
                "cells, so choose a larger spacing"
            )
        south = max(-90.0, min(south, 90 - rows * latitude_step))
        # Rounding lets users select by the label they expect: 0.15, not 0.15000000000000002.
        return cls(
            np.round(west + longitude_step * (np.arange(columns) + 0.5), 12),
            np.round(south + latitude_step * (np.arange(rows) + 0.5), 12),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Rows (latitudes) and columns (longitudes)."""
        return len(self.latitude), len(self.longitude)

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.latitude) * len(self.longitude)

    @cached_property
    def periodic(self) -> bool:
        """Whether the grid closes around the Earth."""
        edges = _edges(self.longitude)
        return bool(edges[-1] - edges[0] > 360 - 0.01 * (edges[1] - edges[0]))

    @cached_property
    def longitude_edges(self) -> np.ndarray:
        """The meridians that bound the columns."""
        edges = _edges(self.longitude)
        if self.periodic:
            edges[-1] = edges[0] + 360
        return edges

    @cached_property
    def latitude_edges(self) -> np.ndarray:
        """The parallels that bound the rows."""
        edges = _edges(self.latitude)
        at_pole = 90 - np.abs(edges) < 0.01 * np.diff(edges).min()
        return np.where(at_pole, np.copysign(90, edges), edges)

    @property
    def region(self) -> tuple[float, float, float, float]:
        """The outer edges: west, east, south, north."""
        west, east = self.longitude_edges[[0, -1]]
        south, north = self.latitude_edges[[0, -1]]
        return float(west), float(east), float(south), float(north)

    @cached_property
    def area(self) -> np.ndarray:
        """Cell areas in km², shaped like the grid."""
        heights = np.diff(np.sin(np.radians(self.latitude_edges)))
        return EARTH_RADIUS**2 * np.outer(heights, np.radians(np.diff(self.longitude_edges)))

    def centres(self) -> np.ndarray:
        """Unit vectors of the cell centres, shaped (cell, 3)."""
        return unit_vectors(self.longitude, self.latitude[:, None]).reshape(-1, 3)

    def holds(self, arcs: Arcs) -> np.ndarray:
        """Which arcs stay inside the grid along their whole length."""
        west, east, south, north = self.region
        extent = arcs.extent
        inside = (extent.south >= south - _EDGE_TOLERANCE) & (
            extent.north <= north + _EDGE_TOLERANCE
        )
        if self.periodic:
            return inside
        reach = (extent.west - west + _EDGE_TOLERANCE) % 360 + extent.width
        return inside & (reach <= east - west + 2 * _EDGE_TOLERANCE)

    def unwrap(self, longitude: ArrayLike) -> np.ndarray:
        """Longitudes shifted by whole turns to lie nearest the grid."""
        west, east, _, _ = self.region
        first = (west + east) / 2 - 180
        return (np.asarray(longitude) - first) % 360 + first


def _edges(centres: np.ndarray) -> np.ndarray:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _divide(span: float, step: float, whole: float, least_whole: int) -> tuple[int, float]:
    count = max(2, int(np.ceil(span / step - 1e-6)))
    if count * step < whole - 0.02 * step:
        return count, step
    count = max(least_whole, round(whole / step))
    return count, whole / count
