"""Large sparse systems by LSQR, which needs no factorisation and so suits volumes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from geotomo.inverse.linear.lsqr import lsqr, solve_many
from geotomo.inverse.linear.simd import LANES
from geotomo.inverse.linear.system import LinearSystem
from geotomo.inverse.space import Block, ModelSpace, Prior, Strengths

_MAX_ITERATIONS = 1000
# Samples differ from the solution by little, so they are solved more closely than a step is.
_CLOSER = 10


class MultilevelBlock(Block):
    """A block with `coarse` columns: broad shapes of its parameters, which speed up LSQR."""

    def __init__(
        self, mean: np.ndarray, *priors: Prior, basis: sparse.csr_array, coarse: sparse.csr_array
    ) -> None:
        super().__init__(mean, *priors, basis=basis)
        self.coarse = coarse


class LsqrSystem(LinearSystem):
    """`parts` are the columns of G for each block, in single precision."""

    def __init__(
        self,
        space: ModelSpace,
        data: np.ndarray,
        guess: np.ndarray | None,
        parts: dict[str, sparse.csr_array],
        whiten: Callable[[np.ndarray], Any] | None,
        tolerance: float,
    ) -> None:
        super().__init__(space, data, guess)
        self._parts = parts
        self._whiten = whiten
        self._tolerance = tolerance

    def solve(
        self, weights: np.ndarray, strengths: Strengths, start: np.ndarray, rough: bool = False
    ) -> tuple[np.ndarray, bool]:
        return self.perturbed(weights, strengths, start)

    def perturbed(
        self,
        weights: np.ndarray,
        strengths: Strengths,
        start: np.ndarray,
        perturb: Callable[[np.ndarray, int], np.ndarray] | None = None,
    ) -> tuple[np.ndarray, bool]:
        """`solve`; `perturb` turns the whitened data and the priors' row count into targets."""
        blocks, data, decouple = self._whitened(weights, strengths)
        solution, converged = lsqr(
            blocks,
            perturb(data, blocks[1].shape[0]) if perturb else data,
            np.where(self._coupled(), 0, start),
            tolerance=self._tolerance / (_CLOSER if perturb else 1),
            max_iterations=_MAX_ITERATIONS,
            coarse=self._coarse(),
        )
        return decouple @ solution, converged

    def draw_errors(
        self, weights: np.ndarray, strengths: Strengths, count: int, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The solution, `count` columns of its posterior errors, and whether all converged.

        Each error solves the system for noise of unit variance in the data and in the priors.
        """
        blocks, data, decouple = self._whitened(weights, strengths)
        height = sum(block.shape[0] for block in blocks)
        found = []
        converged = True
        for first in range(0, count + 1, LANES):
            targets = generator.standard_normal((height, LANES), np.float32)
            if not first:
                targets[:, 0] = np.pad(data, (0, height - len(data)))
            columns, done = solve_many(
                blocks,
                targets,
                tolerance=self._tolerance,
                max_iterations=_MAX_ITERATIONS,
                coarse=self._coarse(),
            )
            found.append(decouple @ columns)
            converged &= done
        columns = np.hstack(found)
        return columns[:, 0], columns[:, 1 : count + 1], converged

    def _whitened(
        self, weights: np.ndarray, strengths: Strengths
    ) -> tuple[list[sparse.csr_array], np.ndarray, sparse.csr_array]:
        """The rows of the data and of the priors, the data, and the map back to parameters."""
        root = sparse.diags_array(np.sqrt(weights)) if not self._whiten else self._whiten(weights)
        root = single(root)
        regulariser = self.space.regulariser(strengths)
        columns, factors = [], []
        for name, part in self._parts.items():
            part = root @ part if self._whiten else _scaled(part, np.sqrt(weights))
            factor = sparse.eye_array(part.shape[1], format="csr")
            if (coupled := self.space[name].coupled) > 1:
                factor = _decoupling(part, regulariser[:, self.space.slices[name]], coupled)
                part = single(part @ factor)
            columns.append(part)
            factors.append(factor)
        matrix = sparse.hstack(columns, "csr")
        del columns, part
        decouple = sparse.block_diag(factors, "csr")
        return [matrix, single(regulariser @ decouple)], root @ self.data, decouple

    def _coarse(self) -> sparse.csr_array | None:
        shapes = [
            block.coarse
            if isinstance(block, MultilevelBlock)
            else sparse.csr_array((block.size, 0))
            for block in self.space.values()
        ]
        return single(sparse.block_diag(shapes, "csr")) if any(one.nnz for one in shapes) else None

    def predict(self, parameters: np.ndarray) -> np.ndarray:
        single = parameters.astype(np.float32)
        parts = (part @ single[self.space.slices[name]] for name, part in self._parts.items())
        return sum(parts, np.zeros(len(self.data)))

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([weights @ part.power(2) for part in self._parts.values()])

    def _coupled(self) -> np.ndarray:
        blocks = self.space.values()
        return np.repeat([block.coupled > 1 for block in blocks], [block.size for block in blocks])


def single(matrix: Any) -> sparse.csr_array:
    """The matrix at half the size, with 32-bit values and indices."""
    rows = sparse.csr_array(matrix)
    parts = (
        rows.data.astype(np.float32, copy=False),
        rows.indices.astype(np.int32, copy=False),
        rows.indptr.astype(np.int32, copy=False),
    )
    return sparse.csr_array(parts, rows.shape)


def _scaled(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """Rows times factors; those of no weight lose their entries, to cost nothing."""
    if not factors.all():
        lengths = np.diff(matrix.indptr) * (factors != 0)
        kept = matrix[factors != 0]
        pointers = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        matrix = sparse.csr_array((kept.data, kept.indices, pointers), matrix.shape)
    values = matrix.data * np.repeat(factors.astype(np.float32), np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _decoupling(columns: Any, prior: Any, size: int) -> sparse.csr_array:
    """What makes each group of columns orthonormal, so that LSQR need not untangle them."""
    columns = columns.astype(float)
    normal = (columns.T @ columns + prior.T @ prior).tobsr((size, size))
    count = normal.shape[0] // size
    own = normal.indices == np.repeat(np.arange(count), np.diff(normal.indptr))
    factors = np.linalg.inv(np.linalg.cholesky(normal.data[own])).transpose(0, 2, 1)
    return sparse.bsr_array((factors, np.arange(count), np.arange(count + 1))).tocsr()
