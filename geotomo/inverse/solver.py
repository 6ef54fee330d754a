"""Regularised least squares by preconditioned conjugate gradients, eight systems at a time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from geotomo.inverse import products
from geotomo.inverse.lanes import LANES

Operator = Callable[[np.ndarray], np.ndarray]

DENSE_CELLS = 10_000
"""The most unknowns for which a dense matrix (800 MB) is ever formed."""

_ALWAYS_DENSE_CELLS = 300
_PATIENCE = 300
_MOST_ITERATIONS = 2000


class NormalEquations:
    """The system `(G' W G + λ L' L) x = b` for a sparse kernel G and regulariser L.

    `G' W G` is not formed, so an iteration costs one pass over the kernel. Every method takes
    several columns of weights or right-hand sides, which cost little more than one.
    """

    def __init__(
        self,
        kernel: sparse.csr_array,
        regulariser: sparse.csr_array,
        order: np.ndarray | None = None,
    ) -> None:
        if kernel.shape[1] != regulariser.shape[1]:
            raise ValueError("the kernel and the regulariser have different numbers of columns")
        self.kernel, self.regulariser = kernel, regulariser
        self.size: int = kernel.shape[1]
        # Products visit the rows in this order.
        self._order = slice(None) if order is None else order
        kernel = kernel if order is None else kernel[order]
        self._rows = (
            kernel.indptr.astype(np.int64),
            kernel.indices.astype(np.int32, copy=False),
            kernel.data.astype(float, copy=False),
        )

    @cached_property
    def penalty(self) -> sparse.csr_array:
        """`L' L`."""
        return (self.regulariser.T @ self.regulariser).tocsr()

    @cached_property
    def _single_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._rows[0], self._rows[1], self._rows[2].astype(np.float32)

    def data_diagonal(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of `G' W G`."""
        total = np.zeros(self.size)
        products.add_normal_diagonal(*self._rows, self._checked(weights), total)
        return total

    def factor(self, weights: np.ndarray, strength: float) -> np.ndarray:
        """The dense lower Cholesky factor, in Fortran order."""
        total = np.zeros((self.size, self.size))
        products.add_normal_matrix(*self._rows, self._checked(weights), total)
        penalty = self.penalty.tocoo()
        total[penalty.coords] += strength * penalty.data
        # Rounding must not make a barely regularised system indefinite.
        total.flat[:: self.size + 1] *= 1 + 1e-14
        return linalg.cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)

    def solver(
        self, weights: np.ndarray, strength: float, tolerance: float
    ) -> Callable[[np.ndarray, np.ndarray | None], tuple[np.ndarray, bool]]:
        """A function from right-hand sides and a start to solutions and whether they converged.

        `weights` has one column for all right-hand sides, or one for each of at most eight.
        """
        # Large products wait on memory, and single precision nearly halves the wait.
        single = tolerance > 1e-4 and self.size > DENSE_CELLS
        rows = self._single_rows if single else self._rows
        lanes = _in_lanes(self._checked(weights), repeat=True).astype(rows[2].dtype, copy=False)
        given, product = (_aligned(np.zeros((self.size, LANES), rows[2].dtype)) for _ in range(2))
        typical = weights.mean(axis=1)
        dense = self.size <= _ALWAYS_DENSE_CELLS
        precondition = (self._dense_inverse if dense else self._local_inverse)(typical, strength)

        def multiply(vectors: np.ndarray) -> np.ndarray:
            given[:], product[:] = vectors, 0
            products.add_normal_product(*rows, lanes, given, product)
            return product + strength * (self.penalty @ vectors)

        def solve(sides: np.ndarray, start: np.ndarray | None) -> tuple[np.ndarray, bool]:
            nonlocal precondition, dense
            count, sides = sides.shape[1], _in_lanes(sides)
            solution = _in_lanes(np.zeros((self.size, 1)) if start is None else start)
            can_escalate = not dense and self.size <= DENSE_CELLS
            patience = _PATIENCE if can_escalate else _MOST_ITERATIONS
            converged = _iterate(multiply, precondition, sides, solution, tolerance, patience)
            if not converged and can_escalate:
                precondition, dense = self._dense_inverse(typical, strength), True
                return solve(sides[:, :count], solution[:, :count])
            return solution[:, :count], converged

        return solve

    def _checked(self, weights: np.ndarray) -> np.ndarray:
        if len(weights) != self.kernel.shape[0]:
            raise ValueError("there must be one weight for each row of the kernel")
        return np.require(weights[self._order], float, ["C", "W"])

    def _dense_inverse(self, weights: np.ndarray, strength: float) -> Operator:
        factor = self.factor(weights, strength), True
        return lambda vectors: linalg.cho_solve(factor, vectors, check_finite=False)

    def _local_inverse(self, weights: np.ndarray, strength: float) -> Operator:
        """The exact inverse with `G' W G` cut down to its diagonal.

        The regulariser holds the stiff part of the system (short wavelengths, uncovered cells,
        slivers at the poles), and it factorises cheaply.
        """
        local = strength * self.penalty + sparse.diags_array(self.data_diagonal(weights))
        local.setdiag(local.diagonal() * (1 + 1e-13))
        factors = splu(
            local.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        lower = sparse.eye_array(self.size, format="csc") - factors.L
        columns = lower.indptr.astype(np.int64), lower.indices.astype(np.int32), lower.data
        pivots, place = factors.U.diagonal(), factors.perm_c.copy()
        order = np.argsort(place)
        work = _aligned(np.zeros((self.size, LANES)))

        def apply(vectors: np.ndarray) -> np.ndarray:
            np.take(vectors, order, axis=0, out=work, mode="clip")
            products.substitute(*columns, pivots, work)
            return np.take(work, place, axis=0)

        return apply


def _iterate(
    multiply: Operator,
    precondition: Operator,
    sides: np.ndarray,
    solution: np.ndarray,
    tolerance: float,
    most: int,
) -> bool:
    """Improve `solution` in place until every lane's preconditioned residual is small."""
    goal = tolerance**2 * _dot(sides, precondition(sides))
    residual = sides - multiply(solution) if solution.any() else sides.copy()
    direction = precondition(residual)
    energy = _dot(residual, direction)
    for _ in range(most):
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


def _aligned(values: np.ndarray) -> np.ndarray:
    """A copy in which each row of eight lies within one cache line."""
    buffer = np.empty(values.size + LANES, values.dtype)
    first = -buffer.ctypes.data % (values.itemsize * LANES) // values.itemsize
    copy = buffer[first : first + values.size].reshape(values.shape)
    copy[:] = values
    return copy


def _in_lanes(columns: np.ndarray, repeat: bool = False) -> np.ndarray:
    """Up to eight columns as exactly eight; the rest are zero, or repeat the last."""
    lanes = np.empty((len(columns), LANES))
    lanes[:, columns.shape[1] :] = columns[:, -1:] if repeat else 0
    lanes[:, : columns.shape[1]] = columns
    return lanes
