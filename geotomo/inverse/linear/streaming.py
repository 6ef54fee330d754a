"""A kernel too large for memory: made once, chunk by chunk, and kept on the workers' disks."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import partial
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from geotomo.forward.chunks import LazyRows
from geotomo.geometry.grids import Grid
from geotomo.inverse.linear import passes
from geotomo.inverse.linear.row_blocks import RowBlock, by_place, require_one_a_row
from geotomo.inverse.linear.scratch import Piece, ScratchFile
from geotomo.inverse.linear.shards import Shards, Spool
from geotomo.inverse.linear.simd import LANES, aligned_zeros

_ENTRIES_A_BLOCK = 2_000_000
_ENTRIES_A_SHARD = 30_000_000
# Shards come by the dozen, which two, three, four or six threads divide evenly.
_DOZEN = 12
# Totals up to this size are added shard by shard, so that no bit depends on where shards live.
_VALUES_SENT_SINGLY = 600_000


class Extension(Protocol):
    """Further columns, which follow from a kernel's rows and from what is known of each ray."""

    @property
    def growth(self) -> int:
        """About how many times more entries a row then has."""

    def __getitem__(self, rows: slice) -> "Extension": ...

    def width(self, cells: int) -> int:
        """The number of columns in all."""

    def extend(self, kernel: sparse.csr_array) -> sparse.csr_array:
        """The rows with their further columns."""


class StreamedKernel(LinearOperator):
    """The rows that are `used`, in single precision. Every product is a parallel pass over them."""

    def __init__(
        self,
        rows: LazyRows,
        grid: Grid,
        used: np.ndarray | None = None,
        extension: Extension | None = None,
    ) -> None:
        used = np.ones(len(rows), bool) if used is None else used
        width = extension.width(grid.size) if extension else grid.size
        super().__init__(np.float64, (int(used.sum()), width))
        chunks = np.arange(len(rows.edges) - 1)
        entries = max(rows.entries, 1) * (extension.growth if extension else 1)
        count = _DOZEN * int(np.ceil(entries / (_DOZEN * _ENTRIES_A_SHARD)))
        shards = np.array_split(chunks, min(count, len(chunks)))
        blocks = int(np.ceil(entries / (len(shards) * _ENTRIES_A_BLOCK)))
        edges = np.cumsum(
            [0, *(used[slice(*ends)].sum() for ends in pairwise(rows.edges))]
        ).tolist()
        recipes = []
        for shard in shards:
            parts = [
                (
                    rows.part(some, used),
                    extension and extension[edges[some[0]] : edges[some[-1] + 1]],
                )
                for some in np.array_split(shard, blocks)
                if some.size
            ]
            recipes.append(partial(_blocks, parts, grid.shape))
        self._shards = Shards(recipes, "building the kernel")
        self._rows = [slice(edges[shard[0]], edges[shard[-1] + 1]) for shard in shards]

    def keep(self, values: np.ndarray) -> Spool:
        require_one_a_row(values, self.shape[0])
        return self._shards.beside([partial(_given, values[rows]) for rows in self._rows])

    def keep_noise(self, generator: np.random.Generator) -> Spool:
        # The workers draw the very numbers that one process would, from copies of the generator.
        recipes = []
        for rows in self._rows:
            recipes.append(partial(_noise, deepcopy(generator), rows.stop - rows.start))
            generator.standard_normal((rows.stop - rows.start, LANES))
        return self._shards.beside(recipes)

    def total(
        self,
        work: Callable[..., None],
        kept: Sequence[Spool],
        shape: tuple[int, ...],
        dtype: type = np.float64,
    ) -> np.ndarray:
        total = np.zeros(shape)
        if total.size > _VALUES_SENT_SINGLY:
            for _, part in self._shards.run(partial(_total, work, shape, dtype), kept):
                total += part
            return total
        parts = dict(self._each_shard(partial(_total, work, shape, dtype), kept))
        for shard in sorted(parts):
            total += parts[shard]
        return total

    def per_row(self, work: Callable[..., np.ndarray], kept: Sequence[Spool]) -> np.ndarray:
        values = np.empty(self.shape[0])
        for shard, part in self._each_shard(partial(_per_row, work), kept):
            values[self._rows[shard]] = part
        return values

    def touches(self, counted: np.ndarray) -> np.ndarray:
        """How many of the rows that are counted touch each cell."""
        return self.total(passes.add_touches, [self.keep(counted)], self.shape[1:])

    def _matvec(self, model: np.ndarray) -> np.ndarray:
        return self.per_row(partial(passes.times, model=np.ravel(model)), [])

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        kept = [self.keep(np.ravel(values))]
        return self.total(passes.add_transposed, kept, (self.shape[1], LANES))[:, 0]

    def _each_shard(
        self, job: Callable[..., np.ndarray], kept: Sequence[Spool]
    ) -> Iterator[tuple[int, np.ndarray]]:
        for group, parts in self._shards.run(partial(_singly, job), kept):
            yield from zip(group, parts, strict=True)


Kernel: TypeAlias = sparse.csr_array | StreamedKernel


def _blocks(
    parts: Sequence[tuple[Callable[[], sparse.csr_array], Extension | None]], shape: tuple[int, int]
) -> Iterator[Piece]:
    for part, extension in parts:
        matrix = part()
        order = by_place(matrix, shape)
        matrix = (extension.extend(matrix) if extension else matrix)[order]
        yield (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.uint16 if matrix.shape[1] <= 2**16 else np.int32),
            matrix.data.astype(np.float32),
            order,
        )


def _given(values: np.ndarray) -> list[Piece]:
    return [(values,)]


def _noise(generator: np.random.Generator, rows: int) -> list[Piece]:
    return [(deepcopy(generator).standard_normal((rows, LANES)),)]


def _read(
    shards: list[list[ScratchFile]],
) -> Iterator[tuple[RowBlock, np.ndarray, list[np.ndarray]]]:
    """Each block, the order of its rows, and what is kept for them in that order."""
    for kernel, *files in shards:
        kept, first = [values for file in files for (values,) in file], 0
        for *block, order in kernel:
            yield RowBlock(*block), order, [values[first:].take(order, axis=0) for values in kept]
            first += len(order)


def _singly(job: Callable[..., np.ndarray], shards: list[list[ScratchFile]]) -> list[np.ndarray]:
    return [job([shard]) for shard in shards]


def _total(
    work: Callable[..., None], shape: tuple[int, ...], dtype: type, shards: list[list[ScratchFile]]
) -> np.ndarray:
    total = aligned_zeros(shape, dtype)
    for block, _, kept in _read(shards):
        work(block, *kept, total=total)
    return total


def _per_row(work: Callable[..., np.ndarray], shards: list[list[ScratchFile]]) -> np.ndarray:
    parts = []
    for block, order, kept in _read(shards):
        parts.append(np.empty(len(order)))
        parts[-1][order] = work(block, *kept)
    return np.concatenate(parts)
