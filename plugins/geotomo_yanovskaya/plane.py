"""The stereographic plane, in which the sphere's problem is exactly a planar one.

A chord of the sphere is the distance in this plane times one factor for each end, and those
factors cancel from the solution. Great circles become arcs, which are followed by polygons.
"""

from functools import cached_property

import numpy as np

from geotomo.geometry import EARTH_RADIUS, Arcs

# No side of a polygon turns by more than this (radians), nor does the scale change more along it.
_BEND = 0.01
_MOST_SIDES = 64


class Plane:
    """The projection about the middle of some arcs, scaled so that they fit within a unit width.

    At that size the kernel -ln|d| is positive definite.
    """

    def __init__(self, arcs: Arcs) -> None:
        self._arcs = arcs
        samples = arcs.points(np.linspace(0, 1, 9))
        mean = samples.mean(axis=(0, 1))
        self._centre = mean / np.linalg.norm(mean) if mean.any() else samples[0, 0]
        first = np.cross(np.eye(3)[np.argmin(np.abs(self._centre))], self._centre)
        first /= np.linalg.norm(first)
        self._axes = first + 1j * np.cross(self._centre, first)
        self._scale = 1.0
        self._reach = np.abs(self.project(samples)).max(axis=1)
        self._scale = 0.5 / self._reach.max()

    @property
    def angular_radius(self) -> float:
        """How far the arcs reach from the centre, in degrees."""
        return float(np.degrees(2 * np.arctan(self._reach.max())))

    @cached_property
    def sides(self) -> np.ndarray:
        """The number of sides of each arc's polygon."""
        return np.clip(np.ceil(self._reach * self._arcs.angle / _BEND), 1, _MOST_SIDES).astype(int)

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Unit vectors as points of the plane."""
        return self._scale * (vectors @ self._axes) / np.maximum(1 + vectors @ self._centre, 1e-12)

    def per_km(self, vectors: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The step in the plane for one km along a unit `direction` from each point."""
        moved = self._scale * (direction @ self._axes) - self.project(vectors) * (
            direction @ self._centre
        )
        return moved / np.maximum(1 + vectors @ self._centre, 1e-12) / EARTH_RADIUS

    def polygons(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Vertices, headings, densities and each path's first vertex, as `integrals` takes them."""
        first = np.concatenate([[0], np.cumsum(self.sides + 1)])
        path = np.repeat(np.arange(len(self.sides)), self.sides + 1)
        fractions = (np.arange(first[-1]) - first[path]) / self.sides[path]
        vertices = self.project(self._arcs[path].points(fractions[:, None])[:, 0])
        steps = np.diff(vertices, append=0)
        steps[first[1:] - 1] = 1  # no side starts at a path's last vertex
        density = (self._arcs.length / self.sides)[path] / np.abs(steps)
        return vertices, steps / np.abs(steps), density, first
