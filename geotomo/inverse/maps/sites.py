"""The stations and earthquakes at the ends of one period's rays, and their terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from geotomo.geometry.sphere import Arcs, local_axes, unit_vectors

SOURCE, RECEIVER = 0, 1
# A term needs more paths than it has unknowns, or it would only hide them.
_LEAST_PATHS, _LEAST_FOR_EPICENTRE = 3, 6
_NEIGHBOURS = 4
# Sources are all stations if more than this share of them also receive.
_RECEIVING_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Sites:
    """Distinct end points. `ends` numbers each ray's source and receiver, in two rows."""

    longitude: np.ndarray
    latitude: np.ndarray
    ends: np.ndarray
    network: "Sites | None" = None
    """All the sites of the data, if these are only some."""

    @classmethod
    def of(cls, arcs: Arcs, network: "Sites | None" = None) -> "Sites":
        """Numbered by position, whatever the order of the rays."""
        numbers, places = zip(
            pd.factorize(arcs.source_longitude + 1j * arcs.source_latitude),
            pd.factorize(arcs.receiver_longitude + 1j * arcs.receiver_latitude),
            strict=True,
        )
        distinct = np.unique(np.concatenate(places))
        ends = np.empty((2, len(arcs)), np.min_scalar_type(len(distinct)))
        for end in (SOURCE, RECEIVER):
            ends[end] = np.searchsorted(distinct, places[end]).astype(ends.dtype)[numbers[end]]
        return cls(distinct.real, distinct.imag, ends, network)

    def __len__(self) -> int:
        return len(self.longitude)

    @cached_property
    def counts(self) -> np.ndarray:
        """How many rays each site sends, and how many it receives."""
        return np.array([np.bincount(end, minlength=len(self)) for end in self.ends])

    @cached_property
    def is_station(self) -> np.ndarray:
        """In a list of station pairs the first station never receives, and is still a station."""
        if whole := self.network:
            places = (sites.longitude + 1j * sites.latitude for sites in (whole, self))
            return whole.is_station[np.searchsorted(*places)]
        sends, receives = self.counts > 0
        return receives | (receives[sends].mean() > _RECEIVING_SHARE)

    def neighbours(self, among: np.ndarray) -> np.ndarray | None:
        """For each of the sites that a mask marks, the numbers among them of the nearest few."""
        if among.sum() <= 2 * _NEIGHBOURS:
            return None
        points = unit_vectors(self.longitude[among], self.latitude[among])
        return KDTree(points).query(points, _NEIGHBOURS + 1)[1][:, 1:]

    def having(self) -> dict[str, np.ndarray]:
        """Which sites can have each kind of term, for the kinds that any can."""
        paths = self.counts.sum(axis=0)
        stations = self.is_station & (paths >= _LEAST_PATHS)
        events = ~self.is_station & (paths >= _LEAST_PATHS)
        kinds = {
            "station_delay": stations,
            # At a station that only receives, a clock error is a delay.
            "station_clock": stations & (self.counts >= _LEAST_PATHS).all(axis=0),
            "event_delay": events,
            "event_shift": events & (paths >= _LEAST_FOR_EPICENTRE),
        }
        return {name: sites for name, sites in kinds.items() if sites.any()}


@dataclass(frozen=True, eq=False)
class SiteColumns:
    """The derivatives of some rays' times by the terms of their sites.

    A delay adds to every time at its station. A clock error adds to what the station receives,
    and is taken from what it sends. An event's shift is in km, east and north in turn.
    """

    having: dict[str, np.ndarray]
    ends: np.ndarray
    arcs: Arcs | None
    slowness: float

    def __getitem__(self, rows: slice) -> "SiteColumns":
        arcs = None if self.arcs is None else self.arcs[rows]
        return replace(self, ends=self.ends[:, rows], arcs=arcs)

    @property
    def sizes(self) -> dict[str, int]:
        """The number of columns of each kind."""
        return {
            name: int(sites.sum()) * (2 if name == "event_shift" else 1)
            for name, sites in self.having.items()
        }

    def matrix(self) -> sparse.csr_array:
        count = self.ends.shape[1]
        columns, values, first = [np.empty((count, 0), int)], [np.empty((count, 0))], 0
        for name, sites in self.having.items():
            number = np.maximum(np.cumsum(sites) - 1, 0)
            if name == "event_shift":
                assert self.arcs is not None
                source = self.ends[SOURCE]
                columns.append(first + 2 * number[source][:, None] + np.arange(2))
                values.append(-self.slowness * sites[source][:, None] * headings(self.arcs))
            else:
                signs = [-1 if name == "station_clock" else 1, 1]
                columns.append(first + number[self.ends.T])
                values.append(sites[self.ends.T] * np.array(signs, float))
            first += self.sizes[name]
        entries, places = np.hstack(values), np.hstack(columns).astype(np.int32)
        pointers = np.append(0, np.cumsum((entries != 0).sum(axis=1))).astype(np.int32)
        return sparse.csr_array(
            (entries[entries != 0], places[entries != 0], pointers), (count, first)
        )


def headings(arcs: Arcs, end: int = SOURCE) -> np.ndarray:
    """The east and north parts of the direction in which each ray leaves one of its ends."""
    if end == SOURCE:
        place, direction = (arcs.source_longitude, arcs.source_latitude), arcs.tangent
    else:
        place = arcs.receiver_longitude, arcs.receiver_latitude
        direction = np.cross(unit_vectors(*place), np.cross(arcs.start, arcs.tangent))
    return np.column_stack([np.einsum("ij,ij->i", direction, axis) for axis in local_axes(*place)])
