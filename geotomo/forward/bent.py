"""Surface-wave rays that bend through a velocity map."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from geotomo.errors import GeotomoError, warn
from geotomo.forward import fast_marching
from geotomo.forward.partition import Partition, partition_of
from geotomo.forward.polygons import trace_polygons
from geotomo.forward.rows import Rows, Tracing, blank_rows, thin, thin_rows
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS, Arcs
from geotomo.schema.end_points import station_numbers
from geotomo.schema.registry import RayStatus

# Coarse maps are marched on a finer grid, up to this many nodes.
_NODES, _MOST_REFINEMENT = 25_000, 5
_LONGEST_DETOUR = 2.5


class Medium:
    """One map, laid out for marching. Masked cells take the nearest velocity."""

    def __init__(self, grid: Grid, velocity: np.ndarray, refine: bool = True) -> None:
        masked = ~(velocity > 0)
        if masked.all():
            raise GeotomoError("the map that should bend the rays has no velocities")
        if masked.any():
            velocity = velocity[
                tuple(distance_transform_edt(masked, return_distances=False, return_indices=True))
            ]
        factor = int(np.clip(np.sqrt(_NODES / grid.size), 1, _MOST_REFINEMENT)) if refine else 1
        slowness = EARTH_RADIUS / np.asarray(velocity, dtype=float)
        if factor > 1:
            padded = np.pad(slowness, [(0, 0), (1, 1)], "wrap" if grid.periodic else "edge")
            rows, columns = ((np.arange(size * factor) + 0.5) / factor - 0.5 for size in grid.shape)
            slowness = map_coordinates(
                padded, np.meshgrid(rows, columns + 1, indexing="ij"), order=1, mode="nearest"
            )
        width, height = (
            float(np.radians(np.ptp(axis) / (len(axis) - 1) / factor))
            for axis in (grid.longitude, grid.latitude)
        )
        west = float(np.radians(grid.longitude[0])) - width * (factor - 1) / 2
        south = float(np.radians(grid.latitude[0])) - height * (factor - 1) / 2
        self.grid = grid
        self.nodes = fast_marching.Nodes(
            west, south, width, height, grid.periodic, np.ascontiguousarray(slowness)
        )

    def times(self, longitude: float, latitude: float) -> np.ndarray:
        """First-arrival times at the nodes, in s, from a source in degrees."""
        factor, angle = fast_marching.march(
            self.nodes, *self._radians(longitude, latitude).tolist()
        )
        return factor * angle

    def paths(
        self, arcs: Arcs, reverse: bool | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]]:
        """For each source: its rays, their points in radians, how many, their statuses, and whether
        the points run from source to receiver. Major arcs are no first arrivals, and are left
        out."""
        ends = (
            self._radians(arcs.source_longitude, arcs.source_latitude),
            self._radians(arcs.receiver_longitude, arcs.receiver_latitude),
        )
        numbers = station_numbers(arcs)
        start = int(from_receivers(arcs) if reverse is None else reverse)
        rays = np.flatnonzero(~arcs.major)
        rays = rays[np.argsort(numbers[start][rays], kind="stable")]
        nodes = self.nodes
        step = min(
            nodes.height,
            nodes.width * max(np.cos(np.radians(np.abs(self.grid.latitude).max())), 0.2),
        )
        for group in (
            np.split(rays, np.flatnonzero(np.diff(numbers[start][rays])) + 1) if rays.size else []
        ):
            source = tuple(ends[start][group[0]].tolist())
            logs = np.log(fast_marching.march(nodes, *source)[0])
            wider = np.pad(logs, [(0, 0), (1, 1)], "wrap") if nodes.periodic else logs
            eastward = np.gradient(wider, nodes.width, axis=1)[
                :, slice(1, -1) if nodes.periodic else slice(None)
            ]
            slopes = np.array([eastward, np.gradient(logs, nodes.height, axis=0)])
            most = int(_LONGEST_DETOUR * arcs.angle[group].max() / step) + 10
            paths, counts, statuses = fast_marching.trace_back(
                nodes, slopes, source, ends[1 - start][group], most
            )
            yield group, paths, counts, statuses, start == 1

    def _radians(self, longitude: np.ndarray | float, latitude: np.ndarray | float) -> np.ndarray:
        return np.radians(np.stack([self.grid.unwrap(longitude), latitude], axis=-1))


def from_receivers(arcs: Arcs) -> bool:
    """Times are reciprocal, so marching starts from whichever ends are fewer."""
    sources, receivers = station_numbers(arcs)
    return len(np.unique(receivers)) < len(np.unique(sources))


def bent(arcs: Arcs, cells: Grid, basis: str, own: Grid, maps: np.ndarray) -> Tracing:
    """Rays through each of some (period, latitude, longitude) velocities on their `own` grid."""
    partition = partition_of(cells, basis)
    slots = min(cells.size, 2 * thin(arcs, cells, basis).slots + 10)
    reverse = from_receivers(arcs)  # for all chunks alike
    tracers = [
        partial(_bent_rows, partition, own, np.array(velocity), reverse) for velocity in maps
    ]
    return Tracing(
        tracers, slots, (cells.longitude, cells.latitude, basis, own.longitude, own.latitude, maps)
    )


def _bent_rows(
    partition: Partition, grid: Grid, velocity: np.ndarray, reverse: bool, arcs: Arcs, slots: int
) -> tuple[np.ndarray, ...]:
    index, weight = blank_rows(len(arcs), slots)
    status = np.full(len(arcs), RayStatus.GREAT_CIRCLE, dtype=np.int8)
    usable = (velocity > 0).any()  # a period without picks has no map, and needs no rays
    for rays, paths, counts, statuses, _ in (
        Medium(grid, velocity).paths(arcs, reverse) if usable else []
    ):
        rows: Rows = blank_rows(len(rays), slots)
        fitted = trace_polygons(paths, counts, EARTH_RADIUS, partition, *rows)
        index[rays], weight[rays], status[rays] = *rows, np.where(fitted, statuses, RayStatus.LOST)
    straight = np.isin(status, [RayStatus.GREAT_CIRCLE, RayStatus.LOST])
    if straight.any():
        index[straight], weight[straight] = thin_rows(partition, arcs[straight], slots)
    if usable and straight.any():
        warn(
            f"{straight.sum():,} rays are major arcs or could not be traced back, and follow "
            "great circles"
        )
    return index, weight, status[:, None]
