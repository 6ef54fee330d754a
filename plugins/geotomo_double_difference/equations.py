"""The normal equations of linked events, as 4 × 4 blocks, and their solution.

Ten million rows make a million blocks, so the rows are never held as a matrix. Conjugate gradients
are preconditioned by each event's own block, and by a direct solution for groups of tightly linked
events that move as one. Without those, multiplets and long faults would take thousands of steps.

Both events of a pair get the mean of their two rays' derivatives, while the residuals are exact.
The small difference between the two is all that ties a group of events to its absolute place, and
it comes mostly from the model's layers. Left in, it drags groups along and bends the rest.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, splu

from geotomo.compiled import inner
from geotomo.schema import Links

TIME = 3
"""The place of the origin time among an event's unknowns, after east, north and down."""

_MOST_COARSE_PAIRS = 20_000
_MOST_STEPS = 1000
# Added to the diagonal in proportion, as differences leave a common origin time free.
_RIDGE = 1e-9


class PairGraph:
    """The distinct pairs of some links: their `lesser` and `greater` event, and each row's `pair`.

    An absolute time has the pair -1.
    """

    def __init__(self, links: Links) -> None:
        self.size = len(links.events)
        paired = links.second >= 0
        keys = np.minimum(links.first, links.second).astype(np.int64)
        keys *= self.size
        keys += np.maximum(links.first, links.second)
        codes, distinct = pd.factorize(keys[paired], sort=True)
        self.pair = np.full(len(links), -1, np.int32)
        self.pair[paired] = codes
        self.lesser, self.greater = (
            part.astype(np.int32) for part in np.divmod(distinct, self.size)
        )


def components(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label for each of `size` things, alike for those that some chain of pairs joins."""
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]


class NormalEquations:
    """`G'WG` plus a diagonal `damping`, where `design` has each ray's four derivatives."""

    def __init__(
        self,
        links: Links,
        graph: PairGraph,
        design: np.ndarray,
        weights: np.ndarray,
        damping: np.ndarray,
    ) -> None:
        self.graph = graph
        self.design = design
        self._links = links
        self.diagonal = np.zeros((graph.size, 4, 4))
        self.coupling = np.zeros((len(graph.lesser), 4, 4))
        _add_blocks(links.rays, graph.pair, design, weights, self.diagonal, self.coupling)
        _add_pairs(graph.lesser, graph.greater, self.coupling, self.diagonal)
        axes = np.arange(4)
        self.diagonal[:, axes, axes] *= 1 + _RIDGE
        self.diagonal[:, axes, axes] += damping

    def on_rays(self, values: np.ndarray) -> np.ndarray:
        """The sum of some values over each ray's rows."""
        rays, count = self._links.rays, len(self.design)
        second = np.bincount(rays.second + 1, values, count + 1)[1:]
        return np.bincount(rays.first, values, count) + second

    def pull(self, values: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """`G' values` by event and unknown, with a factor for each station if any is given."""
        factors = np.ones(len(self._links.stations)) if factors is None else factors
        total = np.zeros((self.graph.size, 4))
        _add_pulls(self._links.rays, self._links.station, self.design, values, factors, total)
        return total

    @cached_property
    def inverse(self) -> np.ndarray:
        """Each event's covariance if all the others were known."""
        return np.linalg.inv(self.diagonal)

    @property
    def strength(self) -> np.ndarray:
        """The total weight of each pair."""
        return -self.coupling[:, TIME, TIME]

    def solve(self, rhs: np.ndarray, tolerance: float) -> tuple[np.ndarray, bool]:
        """The (event, unknown) solution, and whether it converged."""
        # In units of each unknown's own error, so that weakly linked events converge too.
        scale = np.sqrt(np.einsum("ijj->ij", self.diagonal))

        def multiply(vector: np.ndarray) -> np.ndarray:
            step = vector.reshape(-1, 4) / scale
            product = _times(self.diagonal, step)
            _add_coupling(self.graph.lesser, self.graph.greater, self.coupling, step, product)
            return (product / scale).ravel()

        def precondition(vector: np.ndarray) -> np.ndarray:
            force = vector.reshape(-1, 4) * scale
            groups, factors = self._coarse
            shared = factors.solve(sum_by(groups, force).ravel()).reshape(-1, 4)
            return ((_times(self.inverse, force) + shared[groups]) * scale).ravel()

        shape = rhs.size, rhs.size
        solution, failure = cg(
            LinearOperator(shape, multiply, dtype=float),
            (rhs / scale).ravel(),
            rtol=tolerance,
            maxiter=_MOST_STEPS,
            M=LinearOperator(shape, precondition, dtype=float),
        )
        return solution.reshape(-1, 4) / scale, not failure

    @cached_property
    def _coarse(self) -> tuple[np.ndarray, sparse.linalg.SuperLU]:
        graph = self.graph
        groups = _aggregate(graph, self.strength)
        count = int(groups.max()) + 1
        keys = groups[graph.lesser].astype(np.int64) * count + groups[graph.greater]
        distinct, codes = np.unique(keys, return_inverse=True)
        pointers = np.searchsorted(distinct // count, np.arange(count + 1))
        shape = 4 * count, 4 * count
        blocks = sum_by(codes, self.coupling) if len(codes) else self.coupling
        between = sparse.bsr_array((blocks, distinct % count, pointers), shape)
        within = sum_by(groups, self.diagonal), np.arange(count), np.arange(count + 1)
        matrix = (between + between.T + sparse.bsr_array(within, shape)).tocsc()
        options = {"SymmetricMode": True}
        return groups, splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def sum_by(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of the rows of each label, from 0 to the greatest."""
    total = np.zeros((labels.max() + 1, *values.shape[1:]))
    rows = np.ascontiguousarray(values, float).reshape(len(values), -1)
    _add_rows(labels.astype(np.int32, copy=False), rows, total.reshape(len(total), -1))
    return total


def _times(blocks: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ijk,ik->ij", blocks, vectors)


def _aggregate(graph: PairGraph, strength: np.ndarray) -> np.ndarray:
    """Each event's group. Groups join their strongest neighbour until few pairs are left."""
    groups = np.arange(graph.size)
    first, second = graph.lesser, graph.greater
    while True:
        count = int(groups.max()) + 1
        ends = np.concatenate([first, second]), np.concatenate([second, first])
        order = np.argsort(np.tile(strength, 2))
        strongest = np.arange(count)
        strongest[ends[0][order]] = ends[1][order]
        merged = components(count, np.arange(count), strongest)
        groups = merged[groups]
        first, second = np.sort([merged[first], merged[second]], axis=0)
        apart = first != second
        keys, codes = np.unique(
            first[apart].astype(np.int64) * count + second[apart], return_inverse=True
        )
        if len(keys) <= _MOST_COARSE_PAIRS:
            return groups
        strength = np.bincount(codes, strength[apart])
        first, second = np.divmod(keys, count)


@inner
def _add_rows(labels: np.ndarray, rows: np.ndarray, total: np.ndarray) -> None:
    for row in range(len(labels)):
        for column in range(rows.shape[1]):
            total[labels[row], column] += rows[row, column]


@inner
def _add_blocks(
    rays: Any,
    pair: np.ndarray,
    design: np.ndarray,
    weights: np.ndarray,
    diagonal: np.ndarray,
    coupling: np.ndarray,
) -> None:
    """Differences go to their pair's block, and absolute times to their event's."""
    for row in range(len(pair)):
        one = rays.first[row]
        other = rays.second[row]
        if other < 0:
            for i in range(4):
                for j in range(4):
                    diagonal[rays.event[one], i, j] += (
                        weights[row] * design[one, i] * design[one, j]
                    )
            continue
        for i in range(4):
            part = weights[row] * (design[one, i] + design[other, i]) / 4
            for j in range(4):
                coupling[pair[row], i, j] -= part * (design[one, j] + design[other, j])


@inner
def _add_pairs(
    lesser: np.ndarray, greater: np.ndarray, coupling: np.ndarray, diagonal: np.ndarray
) -> None:
    for pair in range(len(coupling)):
        for i in range(4):
            for j in range(4):
                diagonal[lesser[pair], i, j] -= coupling[pair, i, j]
                diagonal[greater[pair], i, j] -= coupling[pair, i, j]


@inner
def _add_pulls(
    rays: Any,
    station: np.ndarray,
    design: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    total: np.ndarray,
) -> None:
    for row in range(len(values)):
        if factors[station[row]] == 0:
            continue
        value = values[row] * factors[station[row]]
        one = rays.first[row]
        other = rays.second[row]
        for i in range(4):
            if other < 0:
                total[rays.event[one], i] += value * design[one, i]
            else:
                part = value * (design[one, i] + design[other, i]) / 2
                total[rays.event[one], i] += part
                total[rays.event[other], i] -= part


@inner
def _add_coupling(
    lesser: np.ndarray, greater: np.ndarray, blocks: np.ndarray, step: np.ndarray, total: np.ndarray
) -> None:
    for pair in range(len(blocks)):
        one = lesser[pair]
        other = greater[pair]
        for i in range(4):
            ahead = 0.0
            back = 0.0
            for j in range(4):
                ahead += blocks[pair, i, j] * step[other, j]
                back += blocks[pair, j, i] * step[one, j]
            total[one, i] += ahead
            total[other, i] += back
