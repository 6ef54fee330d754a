"""A grid as the compiled tracer sees it: lines that divide the whole sphere into patches."""

from typing import NamedTuple

import numpy as np

from geotomo.geometry.grids import Grid


class Axis(NamedTuple):
    """Ascending lines, in radians, and the grid indices that own each band between two.

    A band's value runs linearly from `low` to `high`; it is constant where the two are equal.
    Bands beyond the grid belong to the nearest cell.
    """

    angle: np.ndarray
    sine: np.ndarray
    cosine: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Partition(NamedTuple):
    meridians: Axis
    parallels: Axis
    columns: int
    size: int


def partition_of(grid: Grid, basis: str) -> Partition:
    """The patches within which a model on `grid` is constant ("cells") or bilinear ("nodes")."""
    nodes = basis == "nodes"
    rows, columns = grid.shape

    lines = grid.longitude if nodes else grid.longitude_edges
    low = np.arange(len(lines) - 1)
    high = low + nodes
    if not grid.periodic:
        # Four bands keep each well under half a turn, which the tracer relies on.
        beyond = np.array([columns - 1, columns - 1, 0, 0])
        lines = np.append(lines, np.linspace(lines[-1], lines[0] + 360, 5)[1:])
        low, high = np.append(low, beyond), np.append(high, beyond)
    elif nodes:
        lines = np.append(lines, lines[0] + 360)
        low, high = np.append(low, columns - 1), np.append(high, 0)
    meridians = _axis(lines, low, high)

    inner = grid.latitude if nodes else grid.latitude_edges[1:-1]
    lines = np.concatenate([[-90.0], inner, [90.0]])
    band = np.arange(len(lines) - 1)
    low, high = np.clip(band - nodes, 0, rows - 1), np.clip(band, 0, rows - 1)
    return Partition(meridians, _axis(lines, low, high), columns, grid.size)


def _axis(degrees: np.ndarray, low: np.ndarray, high: np.ndarray) -> Axis:
    angle = np.radians(degrees)
    return Axis(angle, np.sin(angle), np.cos(angle), low.astype(np.int64), high.astype(np.int64))
