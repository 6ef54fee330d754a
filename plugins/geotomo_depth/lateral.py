"""Lateral regularisation: a penalty on the differences between neighbouring columns.

Differences are measured by the column's own prior. A shape in depth that the data fix keeps the
maps' detail, and one that they hardly see is averaged over many cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator, cg

from geotomo_depth.column import Fitted, Neighbourhood
from geotomo_depth.priors import ColumnPrior

_KM_A_DEGREE = 111.195
# Where columns differ by more than this many times the usual, the step between them is kept.
_EDGE = 1.5
_MOST_STRENGTH = 1e3
# The penalty varies with depth by at most this factor either way, over this share of the nodes.
_MOST_FACTOR = 10.0
_DEPTH_BLUR = 0.05


class Edges(NamedTuple):
    """Pairs of neighbouring cells, by their numbers among those solved, and the km between."""

    first: np.ndarray
    second: np.ndarray
    distance: np.ndarray


def edges_of(cells: xr.DataArray, solved: np.ndarray) -> Edges:
    """The neighbours along latitude and longitude, among the cells that `solved` numbers."""
    found = [Edges(np.empty(0, int), np.empty(0, int), np.empty(0))]
    number = np.full(cells.size, -1)
    number[solved] = np.arange(len(solved))
    grid = cells.copy(data=number.reshape(cells.shape))
    for axis in ("latitude", "longitude"):
        if axis not in grid.dims or "latitude" not in grid.coords:
            continue
        ordered = grid.sortby(axis).transpose(axis, ...)
        first, second = ordered.values[:-1], ordered.values[1:]
        step = np.diff(ordered[axis].values).reshape(-1, *[1] * (first.ndim - 1))
        distance = np.broadcast_to(_KM_A_DEGREE * step, first.shape)
        if axis == "longitude":
            latitude = ordered["latitude"].broadcast_like(ordered).transpose(*ordered.dims).values
            distance = distance * np.maximum(np.cos(np.radians(latitude[1:])), 0.05)
        both = (first >= 0) & (second >= 0)
        found.append(Edges(first[both], second[both], distance[both]))
    return Edges(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def smooth_laterally(
    fits: Sequence[Fitted],
    references: np.ndarray,
    edges: Edges,
    prior: ColumnPrior,
    length: float | None,
) -> tuple[list[Neighbourhood], float]:
    """Solve all cells together, about their own fits, and say what that makes of each one's prior.

    What is smoothed is the departure from `references`. Returns also the `length` in km, which by
    default follows from how much the fits differ.
    """
    jacobians = np.array([fit.jacobian @ prior.root for fit in fits])
    model, mean = (
        (np.array([getattr(fit, name) for fit in fits]) - references) @ prior.operator.T
        for name in ("model", "mean")
    )
    normal = jacobians.transpose(0, 2, 1) @ jacobians
    identity = np.eye(normal.shape[1])
    by_depth = np.ones(len(identity))
    if length is None:
        resolved = 1 - np.linalg.inv(normal + identity).diagonal(axis1=1, axis2=2)
        squares = (model[edges.first] - model[edges.second]) ** 2
        resolved = (resolved[edges.first] + resolved[edges.second]) / 2
        by_depth = _depth_factors(squares, resolved, len(prior.column.depths))
        strengths, length = _strengths(squares @ by_depth / resolved.sum(axis=1), edges)
    else:
        strengths = (length / edges.distance) ** 2
    links = sparse.csr_array((strengths, (edges.first, edges.second)), shape=(len(fits),) * 2)
    links = links + links.T
    total = 1 + links.sum(axis=1)[:, None] * by_depth
    residuals = np.array([fit.residual for fit in fits])
    right = np.einsum("cdn,cd->cn", jacobians, residuals) + _times(normal, model) + mean
    normal += total[:, None] * identity
    model = _solve_together(normal, links, by_depth, right, model)
    means = (mean + links @ model * by_depth) / total
    model, means = (one @ prior.root.T + references for one in (model, means))
    return [Neighbourhood(*one) for one in zip(model, means, total, strict=True)], length


def _depth_factors(squares: np.ndarray, resolved: np.ndarray, nodes: int) -> np.ndarray:
    """Factors on the penalty at each node, as sediments vary over less distance than the mantle."""
    found, expected = squares.mean(axis=0), resolved.mean(axis=0)
    usual = max(found.sum() / expected.sum(), 1e-12)
    for values in (found, expected):
        values[:nodes] = gaussian_filter1d(values[:nodes], nodes * _DEPTH_BLUR, mode="nearest")
    return np.clip(usual * expected / np.maximum(found, 1e-12), 1 / _MOST_FACTOR, _MOST_FACTOR)


def _strengths(variance: np.ndarray, edges: Edges) -> tuple[np.ndarray, float]:
    """Neighbours may differ in every shape as much as they do in the shapes that are resolved.

    Columns drawn independently from the prior differ by a variance of 2, and get no smoothing.
    """
    spacing = float(np.median(edges.distance))
    stretch = (edges.distance / spacing) ** 2
    usual = float(np.median(variance / stretch))

    def strength(variance: np.ndarray | float) -> np.ndarray:
        return np.clip(1 / np.maximum(variance, 1e-9) - 0.5, 0, _MOST_STRENGTH)

    own = np.maximum(usual * stretch, variance / _EDGE**2)
    return strength(own), spacing * float(np.sqrt(strength(usual)))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _solve_together(
    blocks: np.ndarray,
    links: sparse.csr_array,
    by_depth: np.ndarray,
    right: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """By conjugate gradients, with each cell's own block as the preconditioner."""
    shape, size = right.shape, (right.size, right.size)
    inverses = np.linalg.inv(blocks)

    def product(vector: np.ndarray) -> np.ndarray:
        columns = vector.reshape(shape)
        return (_times(blocks, columns) - links @ columns * by_depth).ravel()

    system = LinearOperator(size, product, dtype=float)
    preconditioner = LinearOperator(size, lambda v: _times(inverses, v.reshape(shape)), dtype=float)
    step, _ = cg(system, right.ravel() - product(start), rtol=1e-3, maxiter=500, M=preconditioner)
    return start + step.reshape(shape)
