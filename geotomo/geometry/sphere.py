"""Points and great-circle arcs on a spherical Earth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS = 6371.0
"""The mean radius, km."""

KM_PER_DEGREE = EARTH_RADIUS * np.pi / 180

# End points closer than this (0.6 mm) to each other or to being antipodal define no direction.
_LEAST_SINE = 1e-10
# More arcs than this are measured a batch at a time, since their vectors take 100 bytes each.
_MANY_ARCS = 200_000
_ARCS_A_BATCH = 20_000  # these fit in the cache


def wrap(longitude: ArrayLike) -> np.ndarray:
    """Longitudes in [-180, 180). Those already there keep their bits."""
    longitude = np.asarray(longitude, dtype=float)
    return longitude - 360 * np.floor((longitude + 180) / 360)


def unit_vectors(longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
    """Earth-centred unit vectors for positions in degrees, with x, y, z along a last axis."""
    longitude, latitude = np.broadcast_arrays(np.radians(longitude), np.radians(latitude))
    cosine = np.cos(latitude)
    return np.stack([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)], -1)


def positions(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude, in degrees, of Earth-centred vectors."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def local_axes(longitude: ArrayLike, latitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors to the east and to the north at positions in degrees."""
    longitude, latitude = np.broadcast_arrays(longitude, latitude)
    return unit_vectors(longitude + 90, 0), unit_vectors(longitude, latitude + 90)


def from_local(
    east: ArrayLike, north: ArrayLike, origin: tuple[ArrayLike, ArrayLike]
) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude of points given in km about `origin`, azimuthal equidistant."""
    longitude, latitude = np.asarray(origin[0]), np.asarray(origin[1])
    x, y = (np.asarray(value)[..., None] / EARTH_RADIUS for value in (east, north))
    angle = np.hypot(x, y)
    eastward, northward = local_axes(longitude, latitude)
    offset = x * eastward + y * northward
    centre = unit_vectors(longitude, latitude)
    return positions(np.cos(angle) * centre + np.sinc(angle / np.pi) * offset)


def to_local(
    longitude: ArrayLike, latitude: ArrayLike, origin: tuple[ArrayLike, ArrayLike]
) -> tuple[np.ndarray, np.ndarray]:
    """The km east and north of `origin`: the inverse of `from_local`."""
    points = unit_vectors(longitude, latitude)
    x, y, up = (
        np.sum(points * axis, axis=-1) for axis in (*local_axes(*origin), unit_vectors(*origin))
    )
    scale = EARTH_RADIUS / np.sinc(np.arctan2(np.hypot(x, y), up) / np.pi)
    return x * scale, y * scale


class Extent(NamedTuple):
    """How far each arc reaches, in degrees."""

    west: np.ndarray
    width: np.ndarray
    south: np.ndarray
    north: np.ndarray


@dataclass(frozen=True, eq=False)
class Arcs:
    """Great-circle arcs between end points in degrees; the long way round where `major`.

    The point at angle `θ` along an arc is `start cos θ + tangent sin θ`.
    """

    source_longitude: np.ndarray
    source_latitude: np.ndarray
    receiver_longitude: np.ndarray
    receiver_latitude: np.ndarray
    major: np.ndarray

    def __len__(self) -> int:
        return len(self.major)

    def __getitem__(self, rows: slice | np.ndarray) -> "Arcs":
        part = Arcs(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))
        if "start" in vars(self):  # otherwise the part would work its angles out again anyway
            known = {"start", "tangent", "angle"} & vars(self).keys()
            vars(part).update({name: vars(self)[name][rows] for name in known})
        return part

    @cached_property
    def start(self) -> np.ndarray:
        """Unit vectors of the sources."""
        return unit_vectors(self.source_longitude, self.source_latitude)

    @cached_property
    def _offset(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Working from the chord keeps metre-long arcs accurate.
        chord = unit_vectors(self.receiver_longitude, self.receiver_latitude) - self.start
        along = np.einsum("ij,ij->i", chord, self.start)
        across = chord - along[:, None] * self.start
        return across, np.sqrt(np.einsum("ij,ij->i", across, across)), 1 + along

    @cached_property
    def tangent(self) -> np.ndarray:
        """Unit directions in which the arcs leave their sources; zero for arcs of no length."""
        across, sine, _ = self._offset
        return across * (np.where(self.major, -1, 1) / np.maximum(sine, _LEAST_SINE))[:, None]

    @cached_property
    def angle(self) -> np.ndarray:
        """Arc lengths in radians."""
        if len(self) > _MANY_ARCS:
            return self._in_batches(lambda arcs: [arcs.angle])[0]
        _, sine, cosine = self._offset
        minor = np.arctan2(np.where(sine < _LEAST_SINE, 0, sine), cosine)
        return np.where(self.major, 2 * np.pi - minor, minor)

    @property
    def length(self) -> np.ndarray:
        """Arc lengths in km."""
        return EARTH_RADIUS * self.angle

    @property
    def undefined(self) -> np.ndarray:
        """Where infinitely many great circles join the end points."""
        return (self.angle == np.pi) | (self.angle == 2 * np.pi)

    def points(self, fractions: ArrayLike) -> np.ndarray:
        """Unit vectors, shaped (arc, fraction, 3), at fractions of each arc's length."""
        angle = (self.angle[:, None] * np.asarray(fractions))[..., None]
        return self.start[:, None] * np.cos(angle) + self.tangent[:, None] * np.sin(angle)

    @cached_property
    def extent(self) -> Extent:
        """The box about each arc, with the bulge towards the pole."""
        if len(self) > _MANY_ARCS:
            return Extent(*self._in_batches(lambda arcs: arcs.extent))
        start, tangent = self.start, self.tangent
        to_apex = np.arctan2(tangent[:, 2], start[:, 2])
        tilt = np.abs(start[:, 0] * tangent[:, 1] - start[:, 1] * tangent[:, 0])
        apex = np.degrees(np.arctan2(np.sqrt(start[:, 2] ** 2 + tangent[:, 2] ** 2), tilt))
        ends = self.source_latitude, self.receiver_latitude
        to_northernmost = np.where(to_apex < 0, to_apex + 2 * np.pi, to_apex)
        north = np.where(to_northernmost < self.angle, apex, np.maximum(*ends))
        south = np.where(to_apex + np.pi < self.angle, -apex, np.minimum(*ends))

        # A station at a pole has no longitude of its own.
        first = np.where(np.abs(ends[0]) == 90, self.receiver_longitude, self.source_longitude)
        sweep = wrap(np.where(np.abs(ends[1]) == 90, first, self.receiver_longitude) - first)
        sweep = np.where(self.major, sweep - np.copysign(360, sweep), sweep)
        return Extent(wrap(first + np.minimum(sweep, 0)), np.abs(sweep), south, north)

    def _in_batches(self, measure: Callable[["Arcs"], Any]) -> np.ndarray:
        values = np.empty((len(measure(self[:1])), len(self)))
        for first in range(0, len(self), _ARCS_A_BATCH):
            rows = slice(first, first + _ARCS_A_BATCH)
            values[:, rows] = measure(self[rows])
        return values
