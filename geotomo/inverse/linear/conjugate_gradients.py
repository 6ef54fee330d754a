"""Regularised least squares by preconditioned conjugate gradients, eight systems at a time."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from geotomo.interrupts import stop_if_abandoned
from geotomo.inverse.linear import passes, products
from geotomo.inverse.linear.row_blocks import HeldKernel, RowBlocks
from geotomo.inverse.linear.simd import LANES, aligned_zeros, in_lanes
from geotomo.inverse.linear.streaming import Kernel, StreamedKernel
from geotomo.limits import check_memory
from geotomo.progress import progress

Operator = Callable[[np.ndarray], np.ndarray]

DENSE_CELLS = 10_000
"""The most unknowns for which a dense matrix (800 MB) is ever formed."""

_ALWAYS_DENSE_CELLS = 300
_PATIENCE = 300
_MOST_ITERATIONS = 2000
# The dense matrix is summed a band at a time, which stays in the cache and is cheap to send.
_VALUES_A_BAND = 4_000_000


@dataclass(frozen=True)
class Weighting:
    """Up to eight sets of weights: each row's own, in the sets that include its fold."""

    blocks: RowBlocks
    size: int
    weights: Any
    folds: Any
    included: np.ndarray
    """Ones and zeros, shaped (fold, set)."""

    def of(self, work: Callable[..., None], **arguments: Any) -> tuple[Any, list[Any]]:
        """A pass under these weights, and what it reads beside the kernel."""
        return partial(work, included=self.included, **arguments), [self.weights, self.folds]

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The diagonal of `G' W G`, averaged over the sets."""
        return self.blocks.total(*self.of(passes.add_diagonal), (self.size,))


class NormalEquations:
    """The system `(G' W G + λ L' L) x = b` for a kernel G and a sparse regulariser L.

    `G' W G` is not formed, so an iteration costs one pass over the kernel, in memory or streamed.
    Up to eight sets of weights or right-hand rhs cost little more than one.
    """

    def __init__(
        self, kernel: Kernel, regulariser: sparse.csr_array, order: np.ndarray | None = None
    ) -> None:
        if kernel.shape[1] != regulariser.shape[1]:
            raise ValueError("the kernel and the regulariser have different numbers of columns")
        self.kernel, self.regulariser = kernel, regulariser
        self.size: int = kernel.shape[1]
        self._streamed = isinstance(kernel, StreamedKernel)
        self.blocks: RowBlocks = kernel if self._streamed else HeldKernel(kernel, order)

    def regularised_by(self, regulariser: sparse.csr_array) -> "NormalEquations":
        """The same kernel, not copied, with another L."""
        other = copy(self)
        other.regulariser = regulariser
        vars(other).pop("penalty", None)
        return other

    @cached_property
    def penalty(self) -> sparse.csr_array:
        """`L' L`."""
        return (self.regulariser.T @ self.regulariser).tocsr()

    def weighting(self, weights: np.ndarray, folds: np.ndarray | None = None) -> Weighting:
        """One set of weights, kept beside the kernel with the rows' folds."""
        folds = np.zeros(len(weights), np.uint8) if folds is None else folds
        if folds.min(initial=0) < 0:
            raise ValueError("folds are numbered from 0")
        last = int(folds.max(initial=0))
        return Weighting(
            self.blocks,
            self.size,
            self.blocks.keep(np.asarray(weights, float)),
            self.blocks.keep(folds.astype(np.min_scalar_type(last), copy=False)),
            np.ones((last + 1, 1)),
        )

    def data_diagonal(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of `G' W G`."""
        return self.weighting(weights).diagonal

    def factor(self, weights: np.ndarray, strength: float) -> np.ndarray:
        """The dense lower Cholesky factor, in Fortran order."""
        return self._factor(self.weighting(weights), strength)

    def rhs(self, weighting: Weighting, data: Any) -> np.ndarray:
        """`G' W data` for each set of weights, given data that `blocks` keeps."""
        work, kept = weighting.of(passes.add_rhs)
        rhs = self.blocks.total(work, [*kept, data], (self.size, LANES))
        return rhs[:, : weighting.included.shape[1]]

    def solver(
        self, weighting: Weighting, strength: float, tolerance: Any
    ) -> Callable[[np.ndarray, np.ndarray | None], tuple[np.ndarray, bool]]:
        """A function from right-hand rhs and a start to solutions and whether they converged.

        There is one set of weights for all right-hand rhs, or one for each.
        """
        # Large products wait on memory, and single precision nearly halves the wait.
        single = np.min(tolerance) > 1e-4 and (self.size > DENSE_CELLS or self._streamed)
        dtype = np.float32 if single else np.float64
        dense = self.size <= _ALWAYS_DENSE_CELLS
        precondition = (self._dense_inverse if dense else self._local_inverse)(weighting, strength)

        def times_matrix(vectors: np.ndarray, count: int) -> np.ndarray:
            # Idle lanes are zero, and are not worth sending to workers.
            given = vectors[:, :count].astype(dtype) if self._streamed else vectors
            work, kept = weighting.of(passes.add_product, vectors=given)
            product = self.blocks.total(work, kept, vectors.shape, dtype)
            return product + strength * (self.penalty @ vectors)

        def solve(rhs: np.ndarray, start: np.ndarray | None) -> tuple[np.ndarray, bool]:
            nonlocal precondition, dense
            count, rhs = rhs.shape[1], in_lanes(rhs)
            solution = in_lanes(np.zeros((self.size, 1)) if start is None else start)
            multiply = partial(times_matrix, count=count)
            if not dense and self.size <= DENSE_CELLS:
                if _iterate(multiply, precondition, rhs, solution, tolerance, _PATIENCE):
                    return solution[:, :count], True
                precondition, dense = self._dense_inverse(weighting, strength), True
            done = _iterate(multiply, precondition, rhs, solution, tolerance, _MOST_ITERATIONS)
            return solution[:, :count], done

        return solve

    def _factor(self, weighting: Weighting, strength: float) -> np.ndarray:
        check_exact_errors(self.size)
        total, lines = np.empty((self.size, self.size)), max(1, _VALUES_A_BAND // self.size)
        firsts = range(0, self.size, lines)
        with progress("summing the normal matrix", len(firsts)) as advance:
            for first in firsts:
                band = total[first : first + lines]
                band[:] = self.blocks.total(*weighting.of(passes.add_band, first=first), band.shape)
                advance()
        for first in firsts:
            # Only the upper triangle is read.
            total[first : first + lines, first:] += total[first:, first : first + lines].T
        penalty = self.penalty.tocoo()
        total[penalty.coords] += strength * penalty.data
        # Rounding must not make a barely regularised system indefinite.
        total.flat[:: self.size + 1] *= 1 + 1e-14
        return linalg.cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)

    def _dense_inverse(self, weighting: Weighting, strength: float) -> Operator:
        factor = self._factor(weighting, strength), True
        return lambda vectors: linalg.cho_solve(factor, vectors, check_finite=False)

    def _local_inverse(self, weighting: Weighting, strength: float) -> Operator:
        """The exact inverse with `G' W G` cut down to its diagonal.

        The regulariser holds the stiff part of the system (short wavelengths, uncovered cells,
        slivers at the poles), and it factorises cheaply.
        """
        local = strength * self.penalty + sparse.diags_array(weighting.diagonal)
        local.setdiag(local.diagonal() * (1 + 1e-13))
        factors = splu(
            local.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        lower = sparse.eye_array(self.size, format="csc") - factors.L
        columns = lower.indptr.astype(np.int64), lower.indices.astype(np.int32), lower.data
        pivots, place = factors.U.diagonal(), factors.perm_c.copy()
        order = np.argsort(place)
        work = aligned_zeros((self.size, LANES))

        def apply(vectors: np.ndarray) -> np.ndarray:
            np.take(vectors, order, axis=0, out=work, mode="clip")
            products.substitute(*columns, pivots, work)
            return np.take(work, place, axis=0)

        return apply


def check_exact_errors(cells: int) -> None:
    """Refuse exact errors of so many cells if this machine has no room for their dense matrix."""
    advice = "give uncertainty='estimated', or a larger spacing"
    check_memory(f"exact errors of {cells:,} cells", 8 * cells**2, advice)


def _iterate(
    multiply: Operator,
    precondition: Operator,
    rhs: np.ndarray,
    solution: np.ndarray,
    tolerance: Any,
    max_iterations: int,
) -> bool:
    """Improve `solution` in place until every lane's preconditioned residual is small."""
    goal = tolerance**2 * _dot(rhs, precondition(rhs))
    residual = rhs - multiply(solution) if solution.any() else rhs.copy()
    direction = precondition(residual)
    energy = _dot(residual, direction)
    for _ in range(max_iterations):
        stop_if_abandoned()
        active = energy > goal
        if not (active & (goal > 0)).any():
            solution[:, goal == 0] = 0
            return True
        product = multiply(direction)
        step = np.divide(energy, _dot(direction, product), where=active, out=np.zeros(LANES))
        solution += step * direction
        residual -= step * product
        smoothed = precondition(residual)
        previous, energy = energy, _dot(residual, smoothed)
        direction *= np.divide(energy, previous, where=active, out=np.zeros(LANES))
        direction += smoothed
    return False


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)
