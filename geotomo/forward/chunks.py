"""Lazy kernel rows, compressed a chunk at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.optimization import cull
from dask.utils import parse_bytes
from scipy import sparse

from geotomo.errors import GeotomoError, collected_warnings
from geotomo.forward.compression import compress_rows
from geotomo.forward.rows import Tracing, lazy_rows
from geotomo.geometry.sphere import Arcs
from geotomo.limits import check_memory
from geotomo.parallel import compute, compute_here, run_all

Compressed = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The weights and indices that are not padding, and how many each row has."""

_SETTING = "geotomo.kernel-memory"
_BYTES_AN_ENTRY = 12
_USUAL_LIMIT = 50_000_000 * _BYTES_AN_ENTRY
_SAMPLED_CHUNKS = 6


@dataclass(frozen=True, eq=False)
class LazyRows:
    """One period's padded rows, chunked alike and along the rays only, that index `size` cells."""

    index: da.Array
    weight: da.Array
    size: int

    @classmethod
    def traced(cls, arcs: Arcs, tracing: Tracing, size: int) -> "LazyRows":
        """The rows that a tracing for one period gives."""
        index, weight = lazy_rows(arcs, tracing)
        return cls(index, weight, size)

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def edges(self) -> np.ndarray:
        """The first row of each chunk, and the end of the last."""
        return np.cumsum([0, *self.weight.chunks[0]])

    @cached_property
    def entries(self) -> int:
        """About how many slots are not padding, judging by a few chunks."""
        chunks = np.unique(np.linspace(0, len(self.edges) - 2, _SAMPLED_CHUNKS).round().astype(int))
        with collected_warnings():  # they are issued when the whole is built
            calls = [partial(_entries, self.part([chunk])) for chunk in chunks]
            found = sum(run_all(calls, "measuring the kernel"))
        return round(found / max(np.diff(self.edges)[chunks].sum(), 1) * len(self))

    def exceeds(self, limit: float) -> bool:
        """Whether the matrix would take more than `limit` bytes."""
        return _BYTES_AN_ENTRY * self.weight.size > limit and _BYTES_AN_ENTRY * self.entries > limit

    @property
    def is_large(self) -> bool:
        """Whether solvers stream these rows."""
        return self.outgrows(1)

    def outgrows(self, growth: int) -> bool:
        """Whether solvers stream these rows once they have that many times more entries."""
        limit = dask.config.get(_SETTING, _USUAL_LIMIT)
        try:
            size = parse_bytes(limit)
        except (ValueError, AttributeError, OverflowError):
            raise GeotomoError(f"{_SETTING} must be a size such as '2 GB', not {limit!r}") from None
        return self.exceeds(size / growth)

    def gathered(self, user: str = "this method", copies: int = 4) -> sparse.csr_array:
        """The whole matrix, unless this machine has no room for the copies that its user makes."""
        if self.exceeds(_USUAL_LIMIT):
            check_memory(
                f"{user} holds the whole kernel, so for {len(self):,} rays it",
                copies * _BYTES_AN_ENTRY * self.entries,
                "use fewer rays or larger cells, or invert with 'tikhonov' or 'yanovskaya', "
                "which work chunk by chunk",
            )
        arrays = self.index, self.weight
        chunks = (rows.to_delayed(optimize_graph=False).ravel() for rows in arrays)
        task = dask.delayed(compress, pure=True)
        return _joined(
            compute(*(task(*chunk, self.size) for chunk in zip(*chunks, strict=True))), self.size
        )

    def part(
        self, chunks: Sequence[int] | np.ndarray, used: np.ndarray | None = None
    ) -> Callable[[], sparse.csr_array]:
        """A call that gives the used rows of some adjacent chunks, and carries only their tasks."""
        graph = {}
        for chunk in map(int, chunks):
            place = (chunk, *(0,) * (self.weight.ndim - 1))
            keys = (self.index.name, *place), (self.weight.name, *place)
            graph[("compress", chunk)] = (compress, *keys, self.size)
        needed = [key for task in graph.values() for key in task[1:3]]
        if used is not None:
            used = used[self.edges[chunks[0]] : self.edges[chunks[-1] + 1]]
        return partial(_part, graph | cull(self._graph, needed)[0], list(graph), self.size, used)

    @cached_property
    def _graph(self) -> dict[Any, Any]:
        return dict(self.index.__dask_graph__()) | dict(self.weight.__dask_graph__())


def compress(index: np.ndarray, weight: np.ndarray, size: int) -> Compressed:
    """Padded rows without their padding, once it is clear that they lie on a grid of `size`."""
    # One memory layout means one compilation.
    slots = weight.shape[-1]
    weights, indices, counts = compress_rows(
        np.require(index.reshape(-1, slots), np.int32, ["C", "W"]),
        np.require(weight.reshape(-1, slots), np.float64, ["C", "W"]),
    )
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise GeotomoError("kernel_index points beyond the grid; build the kernel again")
    return weights, indices, counts


def _joined(parts: Sequence[Compressed], size: int) -> sparse.csr_array:
    weights, indices, counts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    pointers = np.concatenate([[0], np.cumsum(counts)])
    pointers = pointers.astype(np.int32 if pointers[-1] < 2**31 else np.int64)
    return sparse.csr_array((weights, indices, pointers), shape=(len(counts), size))


def _part(
    graph: dict[Any, Any], keys: list[Any], size: int, used: np.ndarray | None
) -> sparse.csr_array:
    matrix = _joined(compute_here(graph, keys), size)
    return matrix if used is None or used.all() else matrix[used]


def _entries(part: Callable[[], sparse.csr_array]) -> int:
    return part().nnz
