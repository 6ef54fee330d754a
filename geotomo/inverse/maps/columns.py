"""The columns that anisotropy and site terms add to a map's kernel, made a chunk at a time."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geotomo.forward.azimuths import entry_azimuths
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import Arcs
from geotomo.inverse.maps.sites import SiteColumns


@dataclass(frozen=True, eq=False)
class AzimuthalColumns:
    """For each harmonic n, the cells' cos nψ and sin nψ terms of slowness."""

    harmonics: tuple[int, ...]
    arcs: Arcs
    grid: Grid
    bent: bool

    def __getitem__(self, rows: slice) -> "AzimuthalColumns":
        return replace(self, arcs=self.arcs[rows])

    def matrices(self, kernel: sparse.csr_array) -> list[sparse.csr_array]:
        azimuth = entry_azimuths(kernel, self.arcs[:], self.grid, self.bent)
        return [
            sparse.csr_array(
                (kernel.data * wave(n * azimuth), kernel.indices, kernel.indptr), kernel.shape
            )
            for n in self.harmonics
            for wave in (np.cos, np.sin)
        ]


@dataclass(frozen=True, eq=False)
class MapColumns:
    """An `Extension` of a kernel."""

    azimuthal: AzimuthalColumns | None
    sites: SiteColumns

    def __getitem__(self, rows: slice) -> "MapColumns":
        return MapColumns(self.azimuthal and self.azimuthal[rows], self.sites[rows])

    @property
    def growth(self) -> int:
        return 1 + (2 * len(self.azimuthal.harmonics) if self.azimuthal else 0)

    def width(self, cells: int) -> int:
        return self.growth * cells + sum(self.sites.sizes.values())

    def extend(self, kernel: sparse.csr_array) -> sparse.csr_array:
        azimuthal = self.azimuthal.matrices(kernel) if self.azimuthal else []
        return sparse.hstack([kernel, *azimuthal, self.sites.matrix()], "csr")
