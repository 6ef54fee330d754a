"""Padded kernel rows as lazy arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import getitem

import numpy as np
from dask.array import Array
from dask.tokenize import tokenize

from geotomo.forward.fresnel import trace_zones
from geotomo.forward.partition import Partition, partition_of
from geotomo.forward.tracing import trace_rays
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS, KM_PER_DEGREE, Arcs
from geotomo.parallel import Task

Rows = tuple[np.ndarray, ...]
"""Indices and weights; and, for bent rays, a column of statuses."""

SLOTS_A_CHUNK = 1_000_000


@dataclass(frozen=True)
class Tracing:
    """How rows are made: a function of arcs for each period, and the slots that any row needs."""

    tracers: Sequence[Callable[[Arcs, int], Rows]]
    slots: int
    identity: object


def thin(arcs: Arcs, cells: Grid, basis: str) -> Tracing:
    """Great circles, the same at every period."""
    extent = arcs.extent
    ends = np.abs(arcs.source_latitude - arcs.receiver_latitude)
    # Up to the northernmost point, down to the southernmost, and on to the other end.
    climb = 2 * (extent.north - extent.south) - np.where(arcs.major, 0, ends)
    lines = climb / np.diff(cells.latitude).min() + extent.width / np.diff(cells.longitude).min()
    crossings = int(lines.max()) + 5
    slots = min(cells.size, 2 * crossings + 8 if basis == "nodes" else crossings + 1)
    tracer = partial(thin_rows, partition_of(cells, basis))
    return Tracing([tracer], slots, (cells.longitude, cells.latitude, basis))


def zones(arcs: Arcs, cells: Grid, basis: str, wavelengths: np.ndarray) -> Tracing:
    """First Fresnel zones, one set for each wavelength in km."""
    height = KM_PER_DEGREE * np.diff(cells.latitude).min()
    widths = KM_PER_DEGREE * np.diff(cells.longitude).min() * np.cos(np.radians(cells.latitude))
    # Every cell touched lies wholly within `reach` of the ray, so their areas fit in that band.
    diagonal = np.hypot(height, widths.max()) * (1.6 if basis == "nodes" else 1.1)
    reach = 1.1 * half_width(arcs, wavelengths.max()) + diagonal
    band = 2 * reach * arcs.length.max() + np.pi * reach**2
    slots = int(np.searchsorted(np.cumsum(np.sort(cells.area, axis=None)), band)) + 1
    partition, size = partition_of(cells, basis), min(height, max(np.median(widths), height / 3))
    tracers = [partial(_zone_rows, partition, float(length), size) for length in wavelengths]
    identity = (cells.longitude, cells.latitude, basis, wavelengths)
    return Tracing(tracers, min(cells.size, slots), identity)


def half_width(arcs: Arcs, wavelength: float) -> float:
    """How far, in km, the widest Fresnel zone reaches to each side of its ray."""
    return float(np.sqrt(wavelength * arcs.length.max()) / 2)


def lazy_rows(
    arcs: Arcs, tracing: Tracing, rays: int | None = None, with_status: bool = False
) -> tuple[Array, ...]:
    """Indices and weights, shaped (ray, period, slot). Each pair of chunks is traced at once."""
    rays = rays or max(1, SLOTS_A_CHUNK // tracing.slots)
    ends = [getattr(arcs, name) for name in arcs.__dataclass_fields__]
    token = tokenize(ends, tracing.identity, tracing.slots, rays)
    pieces = [arcs[start : start + rays] for start in range(0, len(arcs), rays)]
    traced = {
        (f"trace-{token}", chunk, period): (Task(_one_period, tracer, piece, tracing.slots),)
        for chunk, piece in enumerate(pieces)
        for period, tracer in enumerate(tracing.tracers)
    }
    chunks = tuple(map(len, pieces)), (1,) * len(tracing.tracers)

    def part(position: int, name: str, dtype: type, width: int) -> Array:
        key = f"{name}-{token}"
        parts = {(key, *source[1:], 0): (getitem, source, position) for source in traced}
        return Array({**traced, **parts}, key, (*chunks, (width,)), dtype=dtype)

    rows = (
        part(0, "kernel-index", np.int32, tracing.slots),
        part(1, "kernel-weight", np.float64, tracing.slots),
    )
    return (*rows, part(2, "ray-status", np.int8, 1)[..., 0]) if with_status else rows


def _one_period(tracer: Callable[[Arcs, int], Rows], arcs: Arcs, slots: int) -> Rows:
    # Arcs remember their vectors, so a copy is traced and those in the graph stay small.
    return tuple(part[:, None] for part in tracer(arcs[:], slots))


def blank_rows(rays: int, slots: int) -> Rows:
    """Rows that are all padding."""
    return np.zeros((rays, slots), np.int32), np.zeros((rays, slots))


def thin_rows(partition: Partition, arcs: Arcs, slots: int) -> Rows:
    rows = blank_rows(len(arcs), slots)
    trace_rays(arcs.start, arcs.tangent, arcs.angle, EARTH_RADIUS, partition, *rows)
    return rows


def _zone_rows(
    partition: Partition, wavelength: float, size: float, arcs: Arcs, slots: int
) -> Rows:
    rows = blank_rows(len(arcs), slots)
    trace_zones(
        arcs.start, arcs.tangent, arcs.angle, EARTH_RADIUS, wavelength, size, partition, *rows
    )
    return rows
