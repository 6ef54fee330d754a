"""One period's picks as plain arrays, ready for a solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from geotomo.errors import GeotomoError
from geotomo.forward.bent import bent
from geotomo.forward.chunks import LazyRows
from geotomo.forward.rows import thin, zones
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import Arcs
from geotomo.inverse.linear.streaming import Extension, Kernel, StreamedKernel
from geotomo.inverse.maps.sites import Sites
from geotomo.schema.end_points import path_numbers


@dataclass(frozen=True, eq=False)
class Measurements:
    """The usable picks of one period, wave and velocity type.

    Attributes
    ----------
    time
        Travel times, s.
    weights
        Inverse variances in s⁻² if `errors_stated`; otherwise relative, with a median of 1.
    wavelength
        That of the kernel's Fresnel zones, km; None for thin rays.
    period
        In s.
    """

    time: np.ndarray
    weights: np.ndarray
    errors_stated: bool
    arcs: Arcs
    grid: Grid
    wavelength: float | None
    _build_kernel: Callable[[], sparse.csr_array]
    is_bent: bool = False
    basis: str = "cells"
    velocity_type: str = "phase"
    _stream_kernel: Callable[[Extension | None], StreamedKernel | None] | None = None
    period: float = np.nan
    _name_ends: Callable[[str, np.ndarray], np.ndarray | None] | None = None

    _network: Callable[[], Sites] | None = None
    """The sites of every period, which tell stations from events where this one has few paths."""

    def __len__(self) -> int:
        return len(self.time)

    def __getstate__(self) -> dict[str, object]:
        # Another process gets the kernel itself, not the whole dataset that builds it.
        state = {name: value for name, value in vars(self).items() if name != "operator"}
        build = partial(sparse.csr_array, self.kernel)
        return state | {
            "_build_kernel": build,
            "_stream_kernel": None,
            "_name_ends": None,
            "_network": None,
        }

    @cached_property
    def kernel(self) -> sparse.csr_array:
        """The (pick, cell) kernel in km. It is refused if this machine has no room for it."""
        return self._build_kernel()

    @cached_property
    def operator(self) -> Kernel:
        """The kernel at any size, for `GridProblem`, `operator @ x` and `operator.T @ y`.

        It is `kernel` while that is small, and otherwise a scipy `LinearOperator` whose rows stay
        with the workers.
        """
        stream = None if "kernel" in vars(self) else self._stream_kernel
        streamed = None if stream is None else stream(None)
        return self.kernel if streamed is None else streamed

    def _extended(
        self, extension: Extension, grid: Grid | None = None, basis: str = "nodes"
    ) -> Kernel:
        """`operator` with further columns; or `operator_on` another grid."""
        if grid is not None:
            rows = self._rows_on(grid, basis)
            return _streamed(rows, grid, extension) or extension.extend(rows.gathered())
        streamed = self._stream_kernel and self._stream_kernel(extension)
        return streamed or extension.extend(self.kernel)

    @cached_property
    def _sites(self) -> Sites:
        return Sites.of(self.arcs, self._network and self._network())

    def bent_through(self, velocity: np.ndarray) -> "Measurements":
        """The same picks, with rays bent through a velocity for each cell of their grid."""
        if self.velocity_type != "phase" or self.wavelength is not None:
            raise GeotomoError(
                "only thin rays of phase velocity can be bent by their own map; for group "
                "velocity, "
                "build the kernel with through= the phase map"
            )
        tracing = bent(
            self.arcs, self.grid, self.basis, self.grid, velocity.reshape(1, *self.grid.shape)
        )
        rows = LazyRows.traced(self.arcs, tracing, self.grid.size)
        stream = partial(_streamed, rows, self.grid)
        return replace(self, _build_kernel=rows.gathered, _stream_kernel=stream, is_bent=True)

    def kernel_on(self, grid: Grid, basis: str) -> sparse.csr_array:
        """The kernel of the same rays, thin or wide, on a method's own grid."""
        return self._rows_on(grid, basis).gathered()

    def operator_on(self, grid: Grid, basis: str) -> Kernel:
        """`kernel_on` at any size, as `operator` is `kernel`."""
        rows = self._rows_on(grid, basis)
        return StreamedKernel(rows, grid) if rows.is_large else rows.gathered()

    def _rows_on(self, grid: Grid, basis: str) -> LazyRows:
        if self.is_bent:
            raise GeotomoError("this method cannot use a kernel of bent rays")
        if self.wavelength is None:
            tracing = thin(self.arcs, grid, basis)
        else:
            tracing = zones(self.arcs, grid, basis, np.array([self.wavelength]))
        return LazyRows.traced(self.arcs, tracing, grid.size)

    @cached_property
    def distance(self) -> np.ndarray:
        """Path lengths, km."""
        return self.arcs.length

    @cached_property
    def reference_velocity(self) -> float:
        """The median path velocity, km/s."""
        return float(np.median(self.distance / self.time))

    @cached_property
    def anomaly(self) -> np.ndarray:
        """Times less those at the reference velocity, s. Rounding error is no anomaly."""
        length = self.operator @ np.ones(self.grid.size) if self.is_bent else self.distance
        anomaly = self.time - length / self.reference_velocity
        return np.where(np.abs(anomaly) > 1e-13 * self.time, anomaly, 0.0)

    @cached_property
    def _path_numbers(self) -> np.ndarray:
        return path_numbers(self.arcs).astype(np.uint32)

    @property
    def path_count(self) -> int:
        """The number of distinct paths."""
        return int(self._path_numbers.max()) + 1

    def folds(self, count: int, seed: int) -> np.ndarray:
        """A random fold for each pick, the same for all picks along one path."""
        shuffled = np.random.default_rng(seed).permutation(self.path_count)
        return (shuffled % count).astype(np.int32)[self._path_numbers]


def _streamed(rows: LazyRows, grid: Grid, extension: Extension | None) -> StreamedKernel | None:
    large = rows.outgrows(extension.growth if extension else 1)
    return StreamedKernel(rows, grid, None, extension) if large else None
