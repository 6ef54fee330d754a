"""The gridded form's covariance. It is dense only in the nodes that rays touch."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from geotomo.inverse import normal_matrix
from geotomo.progress import progress

# A term that the data fix by less than this share changes no other error.
_LEAST_SHARE = 1e-3
_MOST_UNKNOWNS = 11_000
_TERMS_ALWAYS_KEPT = 3000
# The errors of more terms are sampled, to about 4%.
_EXACT_TERMS, _SAMPLES = 1000, 256
# Single precision is twice as fast. It is kept if it solves a test problem to within this error.
_LEAST_FOR_SINGLE, _SINGLE_ERROR = 3000, 1e-3


class _RowSolver:
    """Solves a sparse system in which each row of the grid is linked only to the next.

    Elimination row by row takes dense products, which are quick for thousands of columns.
    """

    def __init__(self, matrix: sparse.csr_array, rows: np.ndarray) -> None:
        starts = np.append(np.unique(rows, return_index=True)[1], len(rows))
        self._parts = [slice(*ends) for ends in pairwise(starts)]
        self._links = [matrix[part, before] for before, part in pairwise(self._parts)]
        self._inverses: list[np.ndarray] = []
        for part, link in zip(self._parts, [None, *self._links], strict=False):
            block = matrix[part, part].toarray()
            if link is not None:
                block -= link @ self._inverses[-1] @ link.T
            self._inverses.append(np.linalg.inv(block))

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """The solution for each column, in its place."""
        for number, part in enumerate(self._parts):
            if number:
                columns[part] -= self._links[number - 1] @ columns[self._parts[number - 1]]
            columns[part] = self._inverses[number] @ columns[part]
        for number in reversed(range(len(self._links))):
            pull = self._links[number].T @ columns[self._parts[number + 1]]
            columns[self._parts[number]] -= self._inverses[number] @ pull
        return columns


class Continuation:
    """The smoothest field beyond the rays, given its values at the nodes that they touch.

    Attributes
    ----------
    touched, others
        The numbers of the nodes of each kind.
    edge
        The places in `touched` of the nodes that have a neighbour among the others.
    matrix
        From values at the edge to those at the others.
    """

    def __init__(self, penalty: sparse.csr_array, is_touched: np.ndarray) -> None:
        self.touched = np.flatnonzero(is_touched)
        self.others = np.flatnonzero(~is_touched)
        self._within = penalty[self.touched][:, self.touched]
        links = penalty[self.others][:, self.touched].tocsc()
        self.edge = np.flatnonzero(np.diff(links.indptr))
        rows = self.others // is_touched.shape[1]
        self._beyond = _RowSolver(penalty[self.others][:, self.others], rows)
        self.matrix = self._beyond.solve(-links[:, self.edge].toarray(order="C"))
        self._around = links[:, self.edge].T @ self.matrix

    def add_penalty(self, normal: np.ndarray, strength: float) -> None:
        """Add the penalty of the continued field to a matrix over the touched nodes."""
        within = self._within.tocoo()
        normal[within.coords] += strength * within.data
        normal[np.ix_(self.edge, self.edge)] += strength * self._around

    def times_penalty(self, fields: np.ndarray) -> np.ndarray:
        """That penalty's matrix times each column."""
        product = self._within @ fields
        product[self.edge] += self._around @ fields[self.edge]
        return product

    def potentials(self, places: np.ndarray) -> np.ndarray:
        """Columns over the other nodes: a unit source's potential, zero at the touched nodes."""
        sources = np.zeros((len(self.others), len(places)))
        sources[places, np.arange(len(places))] = 1
        return self._beyond.solve(sources)


@dataclass(frozen=True)
class Covariance:
    """Of the touched nodes, with the site terms marginalised, and those terms' own variances.

    `left_out` counts the terms that mattered, and found no room in the dense matrix.
    """

    continuation: Continuation
    nodes: np.ndarray
    term_variance: np.ndarray
    terms_resolved: float
    left_out: int


def covariance_of(
    equations: Any,
    weights: np.ndarray,
    strength: float,
    shape: tuple[int, int],
    *,
    quick: bool,
    seed: int,
) -> Covariance:
    """From normal equations whose unknowns are nodes of that `shape`, and then site terms.

    `quick` allows single precision.
    """
    coverage = equations.data_diagonal(weights)
    size = shape[0] * shape[1]
    is_touched = coverage[:size].reshape(shape) > 0
    continuation = Continuation(equations.penalty[:size, :size], is_touched)
    priors = strength * equations.penalty.diagonal()[size:]
    term_variance = 1 / (coverage[size:] + priors)
    share = coverage[size:] * term_variance
    needed = int(np.sum(share > _LEAST_SHARE))
    count = min(needed, max(_MOST_UNKNOWNS - len(continuation.touched), _TERMS_ALWAYS_KEPT))
    terms = np.sort(np.argsort(-share)[:count])

    # With the terms first, the rest of the factor is that of the nodes' marginal.
    columns = np.append(size + terms, continuation.touched)

    def matrix(dtype: type) -> np.ndarray:
        normal = normal_matrix(equations, weights, columns, dtype)
        normal[np.diag_indices(count)] += priors[terms]
        continuation.add_penalty(normal[count:, count:], strength)
        return normal

    with progress("inverting the normal matrix"):
        factor = (
            _single_factor(matrix(np.float32))
            if quick and len(columns) > _LEAST_FOR_SINGLE
            else None
        )
        factor = _factor(matrix(np.float64)) if factor is None else factor
        term_variance[terms] = _first_variances(factor, count, seed)
        invert = lapack.get_lapack_funcs("potri", [factor])
        nodes = invert(factor[count:, count:], lower=True, overwrite_c=True)[0]
    resolved = float(np.sum(1 - priors * term_variance))
    return Covariance(continuation, _mirrored(nodes), term_variance, resolved, needed - count)


def _factor(normal: np.ndarray) -> np.ndarray:
    # Rounding must not make a barely regularised system indefinite.
    normal[np.diag_indices(len(normal))] *= 1 + 1e-14
    return linalg.cholesky(normal, lower=True, overwrite_a=True, check_finite=False)


def _single_factor(normal: np.ndarray) -> np.ndarray | None:
    """Cholesky's factor, unless the matrix is too ill-conditioned for its precision."""
    scale = np.sqrt(normal.diagonal())
    probe = np.random.default_rng(0).standard_normal(len(normal)).astype(np.float32) / scale
    product = blas.ssymv(1.0, normal, probe, lower=True)
    factor, failed = lapack.spotrf(normal, lower=True, overwrite_a=True)
    if failed:
        return None
    error = (lapack.spotrs(factor, product, lower=True)[0] - probe) * scale
    return factor if np.abs(error).max() < _SINGLE_ERROR else None


def _first_variances(factor: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The start of the inverse's diagonal."""
    solve = partial(linalg.solve_triangular, factor, lower=True, check_finite=False)
    if count <= _EXACT_TERMS:
        return np.sum(solve(np.eye(len(factor), count, dtype=factor.dtype)) ** 2, axis=0)
    noise = np.random.default_rng(seed).choice([-1, 1], (len(factor), _SAMPLES))
    return np.mean(solve(noise.astype(factor.dtype), trans="T")[:count] ** 2, axis=1)


def _mirrored(lower: np.ndarray, step: int = 256) -> np.ndarray:
    """A lower triangle, with zeros above it, made symmetric in place."""
    for first in range(0, len(lower), step):
        band = slice(first, first + step)
        lower[band, first + step :] = lower[first + step :, band].T
        lower[band, band] += np.tril(lower[band, band], -1).T
    return lower
