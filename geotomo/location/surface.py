"""The ground, above which no earthquake may lie."""

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import unit_vectors
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.validation import validate

# Km. Nearer sea level than this, the ground says nothing of a station's sign.
_LEAST_RELIEF = 0.1


class Surface:
    """The depth of the ground, from topography where there is any, else from the stations.

    The nearest stations' heights are averaged by inverse squared distance. They may be in
    boreholes, so that surface is never below sea level.
    """

    def __init__(self, stations: np.ndarray, topography: xr.Dataset | None = None) -> None:
        self._stations = np.unique(stations, axis=0)
        self._tree = KDTree(unit_vectors(*self._stations[:, :2].T))
        self.highest = float(min(self._stations[:, 2].min(), 0))
        self._map = None
        if topography is not None:
            if not isinstance(topography, xr.Dataset) or "elevation" not in topography:
                raise GeotomoError(
                    "topography must be a grid with elevation, as gt.read('topo.grd') gives"
                )
            topography = on_ascending_axes(validate(topography[["elevation"]].compute()))
            self._grid = grid_of(topography)
            depth = -topography["elevation"].transpose("latitude", "longitude").values
            self._map = RegularGridInterpolator(
                (self._grid.latitude, self._grid.longitude), depth, bounds_error=False
            )
            self.highest = float(np.nanmin(depth, initial=self.highest))
            self._check_signs(self._map)

    def _check_signs(self, ground: RegularGridInterpolator) -> None:
        """Refuse stations that mirror the ground about sea level."""
        longitude, latitude, depth = self._stations.T
        mapped = ground((latitude, self._grid.unwrap(longitude)))
        telling = np.abs(mapped) > _LEAST_RELIEF
        mirrored = telling & (np.abs(depth + mapped) < 0.25 * np.abs(mapped))
        if mirrored.sum() > max(2, 0.7 * telling.sum()):
            first = np.argmax(mirrored)
            raise GeotomoError(
                f"{mirrored.sum():,} stations mirror the topography, such as one at a depth of "
                f"{depth[first]:g} km where the elevation is {-mapped[first]:.3g} km; depth is "
                "positive down and elevation up, so one of them has the wrong sign"
            )

    def depth(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Km below sea level."""
        distance, nearest = self._tree.query(
            unit_vectors(longitude, latitude), range(1, min(6, len(self._stations)) + 1)
        )
        depth = np.minimum(
            np.average(self._stations[nearest, 2], axis=1, weights=1 / (distance**2 + 1e-20)), 0
        )
        if self._map is None:
            return depth
        mapped = self._map((latitude, self._grid.unwrap(longitude)))
        return np.where(np.isnan(mapped), depth, mapped)
