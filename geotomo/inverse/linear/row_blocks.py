"""A kernel as blocks of rows, so that one solver serves it in memory and streamed."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from geotomo.inverse.linear.simd import LANES, aligned_zeros

_CELLS_A_SIDE = 16


class RowBlock(NamedTuple):
    """Compressed sparse rows."""

    pointers: np.ndarray
    indices: np.ndarray
    values: np.ndarray


class RowBlocks(Protocol):
    """Passes over a kernel. Their `work` gets each block, and its rows of all that is `kept`."""

    def keep(self, values: np.ndarray) -> Any:
        """Put values for each row beside the kernel."""

    def keep_noise(self, generator: np.random.Generator) -> Any:
        """Keep the generator's next eight standard normal values for each row."""

    def total(
        self,
        work: Callable[..., None],
        kept: Sequence[Any],
        shape: tuple[int, ...],
        dtype: type = np.float64,
    ) -> np.ndarray:
        """What `work` adds to its argument `total`, over all blocks."""

    def per_row(self, work: Callable[..., np.ndarray], kept: Sequence[Any]) -> np.ndarray:
        """The number that `work` gives for each row."""


class HeldKernel:
    """A matrix in memory as one block, whose rows are visited in a given order."""

    def __init__(self, matrix: sparse.csr_array, order: np.ndarray | None = None) -> None:
        self._rows = matrix.shape[0]
        self._order = slice(None) if order is None else order
        matrix = matrix if order is None else matrix[order]
        self._block = RowBlock(
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int32, copy=False),
            matrix.data.astype(float, copy=False),
        )

    @cached_property
    def _single_block(self) -> RowBlock:
        return self._block._replace(values=self._block.values.astype(np.float32))

    def keep(self, values: np.ndarray) -> np.ndarray:
        require_one_a_row(values, self._rows)
        return np.require(values[self._order], requirements=["C", "W"])

    def keep_noise(self, generator: np.random.Generator) -> np.ndarray:
        return self.keep(generator.standard_normal((self._rows, LANES)))

    def total(
        self,
        work: Callable[..., None],
        kept: Sequence[np.ndarray],
        shape: tuple[int, ...],
        dtype: type = np.float64,
    ) -> np.ndarray:
        total = aligned_zeros(shape, dtype)
        work(self._single_block if dtype is np.float32 else self._block, *kept, total=total)
        return total

    def per_row(self, work: Callable[..., np.ndarray], kept: Sequence[np.ndarray]) -> np.ndarray:
        values = np.empty(self._rows)
        values[self._order] = work(self._block, *kept)
        return values


def require_one_a_row(values: np.ndarray, rows: int) -> None:
    """Compiled code would read past the end of too few."""
    if len(values) != rows:
        raise ValueError("there must be one weight, fold and datum for each row of the kernel")


def by_place(matrix: sparse.csr_array, shape: tuple[int, int]) -> np.ndarray:
    """An order of the rays that keeps the cells in use in the cache.

    The first columns of the matrix are the cells of a grid of that shape.
    """
    if matrix.shape[1] > shape[0] * shape[1]:
        matrix = matrix[:, : shape[0] * shape[1]]
    columns = shape[1]
    if matrix.nnz == 0:
        return np.arange(matrix.shape[0])
    first = matrix.indices[np.minimum(matrix.indptr[:-1], matrix.nnz - 1)]
    last = matrix.indices[np.maximum(matrix.indptr[1:] - 1, 0)]
    ends = np.sort([first, last], axis=0)
    north, east = np.divmod(ends, columns)
    return np.lexsort((*ends, *(north // _CELLS_A_SIDE * columns + east // _CELLS_A_SIDE)))
