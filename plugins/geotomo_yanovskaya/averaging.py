"""The averaging kernels of the gridded form, measured through their potentials.

With C the inverse of the normal matrix and P the penalty, the kernels are the rows of
`R = I - λ C P`, and noise contributes `diag(R C)` to `diag(C)`. A row u of `λ C` is the potential
of the same row of `I - R`. Its energy `∬ |∇u|² dA` gives the log spread.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geotomo.geometry import EARTH_RADIUS, Grid
from geotomo.progress import progress
from geotomo_yanovskaya.appraisal import Appraisal
from geotomo_yanovskaya.covariance import Continuation, Covariance
from geotomo_yanovskaya.elongation import Gradients, summed_elongation

# A five-point Laplacian's potential at its source equals ln r at this share of a cell's diagonal.
_SOURCE_RADIUS = 0.1404
_NODES_A_BATCH = 256


class _Batch(NamedTuple):
    """Some nodes' columns of C, at the touched nodes; and what sources beyond the rays add."""

    nodes: np.ndarray
    columns: np.ndarray
    own: np.ndarray
    """The diagonal of C, without the part that the rays cannot change."""
    free: np.ndarray | None
    """That part's potentials at the other nodes."""
    free_energy: np.ndarray | float


def appraise_nodes(
    covariance: Covariance, grid: Grid, strength: float, wanted: np.ndarray, *, quick: bool
) -> Appraisal:
    """The appraisal at the nodes in the mask `wanted`, and at all that rays touch.

    `quick` takes the elongation from gradients.
    """
    continuation = covariance.continuation
    variance = np.zeros(grid.size)
    energy = np.zeros(grid.size)
    resolved = covariance.terms_resolved
    elongations = (_FromGradients if quick else _FromPairs)(grid, continuation, strength)
    with progress("measuring the averaging areas") as advance:
        for batch in _batches(covariance, wanted):
            unresolved = strength * continuation.times_penalty(batch.columns)
            smoothed = np.einsum("ij,ij->j", unresolved, batch.columns)
            variance[batch.nodes] = batch.own - smoothed
            energy[batch.nodes] = strength * smoothed + batch.free_energy
            if batch.free is None:
                resolved += float(np.sum(1 - unresolved[_own_places(batch, continuation)]))
            elongations.add(batch, unresolved)
            advance()
    source = _SOURCE_RADIUS * np.hypot(*_cell_sides(grid))
    return Appraisal(
        variance=variance,
        log_spread=2 * np.pi * energy + np.log(source),
        elongation=elongations.result(),
        resolved=resolved,
        term_variance=covariance.term_variance,
    )


class _FromPairs:
    """Collects the kernels. `unresolved` holds rows of `I - R`, continued, as columns."""

    def __init__(self, grid: Grid, continuation: Continuation, strength: float) -> None:
        self._grid = grid
        self._continuation = continuation
        self._nodes: list[np.ndarray] = []
        self._kernels: list[np.ndarray] = []

    def add(self, batch: _Batch, unresolved: np.ndarray) -> None:
        continuation, kernels = self._continuation, -unresolved
        if batch.free is None:
            kernels[_own_places(batch, continuation)] += 1
        else:
            places = np.searchsorted(continuation.others, batch.nodes)
            kernels[continuation.edge] += continuation.matrix[places].T
        self._nodes.append(batch.nodes)
        self._kernels.append(kernels.T.astype(np.float32))

    def result(self) -> np.ndarray:
        nodes, kernels = np.concatenate(self._nodes), np.vstack(self._kernels)
        self._kernels.clear()
        values = np.zeros(self._grid.size, complex)
        values[nodes] = summed_elongation(self._grid, kernels, nodes, self._continuation.touched)
        return values


class _FromGradients:
    """The elongation is read to two digits, so single precision serves."""

    def __init__(self, grid: Grid, continuation: Continuation, strength: float) -> None:
        self._continuation = continuation
        self._strength = strength
        self._gradients = Gradients(grid)
        self._outwards = continuation.matrix.astype(np.float32)
        self._values = np.zeros(grid.size, complex)
        # A point source has no direction, but on a lattice it takes this much from the cell.
        height, width = _cell_sides(grid)
        self._lattice = (height**2 - width**2) / (height**2 + width**2)

    def add(self, batch: _Batch, unresolved: np.ndarray) -> None:
        continuation = self._continuation
        within = (self._strength * (batch.columns - batch.columns[0])).astype(np.float32)
        beyond = self._outwards @ within[continuation.edge]
        if batch.free is None:
            source = unresolved[_own_places(batch, continuation)]
        else:
            source = np.ones(len(batch.nodes))
            beyond += batch.free
        potential = np.empty((len(self._values), len(batch.nodes)), np.float32)
        potential[continuation.touched] = within
        potential[continuation.others] = beyond
        found = self._gradients.elongation(potential, batch.nodes)
        self._values[batch.nodes] = found - source**2 * self._lattice[batch.nodes]

    def result(self) -> np.ndarray:
        return self._values


def _own_places(batch: _Batch, continuation: Continuation) -> tuple[np.ndarray, np.ndarray]:
    return np.searchsorted(continuation.touched, batch.nodes), np.arange(len(batch.nodes))


def _cell_sides(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's height and width, km."""
    height = np.repeat(EARTH_RADIUS * np.radians(np.diff(grid.latitude_edges)), grid.shape[1])
    return height, grid.area.ravel() / height


def _batches(covariance: Covariance, wanted: np.ndarray) -> Iterator[_Batch]:
    continuation, matrix = covariance.continuation, covariance.nodes
    for first in range(0, len(matrix), _NODES_A_BATCH):
        some = slice(first, first + _NODES_A_BATCH)
        columns = np.ascontiguousarray(matrix[:, some], float)
        yield _Batch(continuation.touched[some], columns, matrix.diagonal()[some], None, 0.0)
    at_edge = matrix[:, continuation.edge].astype(float)
    shown = np.flatnonzero(wanted[continuation.others])
    for first in range(0, len(shown), _NODES_A_BATCH):
        places = shown[first : first + _NODES_A_BATCH]
        shares = continuation.matrix[places].T
        columns = at_edge @ shares
        own = np.einsum("ij,ij->j", shares, columns[continuation.edge])
        free = continuation.potentials(places)
        own_potential = free[places, np.arange(len(places))]
        yield _Batch(continuation.others[places], columns, own, free, own_potential)
