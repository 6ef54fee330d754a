"""Vertical sections along a great circle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import EARTH_RADIUS, Arcs, positions, unit_vectors


@dataclass(frozen=True)
class Profile:
    """The line from `start` to `end`, each (longitude, latitude)."""

    start: tuple[float, float]
    end: tuple[float, float]

    @classmethod
    def of(cls, ends: object) -> "Profile":
        try:
            points = np.array(ends, dtype=float)
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.shape != (2, 2) or not (np.abs(points) <= [720, 90]).all():
            raise GeotomoError(f"a profile is two (longitude, latitude) points, not {ends!r}")
        profile = cls(tuple(points[0]), tuple(points[1]))
        if profile.length == 0 or profile._arc.undefined.any():
            raise GeotomoError("a profile's ends must be neither the same nor antipodal")
        return profile

    @cached_property
    def _arc(self) -> Arcs:
        a, b, c, d = np.array([*self.start, *self.end])[:, None]
        return Arcs(a, b, c, d, np.zeros(1, dtype=bool))

    @property
    def length(self) -> float:
        """In km."""
        return float(self._arc.length[0])

    def points(self, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude at km along the profile."""
        return positions(self._arc.points(along / self.length)[0])

    def project(self, longitude: ArrayLike, latitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The km along the profile, and to its left."""
        points = unit_vectors(longitude, latitude)
        start = self._arc.start[0]
        tangent = self._arc.tangent[0]
        across = np.arcsin(np.clip(points @ np.cross(start, tangent), -1, 1))
        return EARTH_RADIUS * np.arctan2(points @ tangent, points @ start), EARTH_RADIUS * across
