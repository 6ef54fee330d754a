"""A velocity model that rays can be traced through."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from geotomo.errors import GeotomoError
from geotomo.forward.body.bending import MOST_VERTICES, bend_rays
from geotomo.forward.body.layered_rays import first_arrivals
from geotomo.forward.body.paths import Field, path_kernels
from geotomo.forward.body.profiles import BOTTOM, TOP, Profile, profile_of
from geotomo.forward.body.wgs84 import local_scales, on_ellipsoid, stretch_of
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import KM_PER_DEGREE, Arcs, local_axes, positions, wrap
from geotomo.parallel import run_all
from geotomo.schema.volumes import SPACE, moho_of, velocity_profile, volume_anomalies

_RAYS_A_TASK = 2000
_MOST_LATITUDE = 85


@dataclass(frozen=True)
class BodyRays:
    """End points as (longitude, latitude, depth) rows, and 0 for P or 1 for S."""

    source: np.ndarray
    receiver: np.ndarray
    wave: np.ndarray

    def __len__(self) -> int:
        return len(self.wave)

    def __getitem__(self, rows: np.ndarray) -> "BodyRays":
        return BodyRays(self.source[rows], self.receiver[rows], self.wave[rows])

    @cached_property
    def arcs(self) -> Arcs:
        """The great circles between epicentres and stations."""
        ends = (
            np.ascontiguousarray(end[:, axis])
            for end in (self.source, self.receiver)
            for axis in (0, 1)
        )
        return Arcs(*ends, np.zeros(len(self), dtype=bool))  # type: ignore[call-arg]


@dataclass(frozen=True)
class Traced:
    """First arrivals.

    Attributes
    ----------
    gradient
        Of the time, by the source's movement east, north and down, in s/km.
    crustal_delay
        How much later than that the fastest wave within the crust arrives, in the 1-D model.
    paths
        On request: (ray, vertex, longitude-latitude-depth), padded with NaN.
    kernel
        On request: each ray's km, or its seconds in the 1-D model, at each node of the grid.
    bottom
        With a kernel: the greatest depth of each ray.
    """

    time: np.ndarray
    gradient: np.ndarray
    crustal_delay: np.ndarray
    paths: np.ndarray | None = None
    kernel: sparse.csr_array | None = None
    bottom: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Earth:
    """P and S velocity, linear between depths, with an optional 3-D anomaly.

    Slowness is the 1-D model's times `1 + anomaly`, which is trilinear between the nodes of `grid`
    at `levels` and constant beyond them. `velocity` and `anomaly` have P and S first. Distances
    are those on the WGS84 `ellipsoid`, or else on a sphere.
    """

    depth: np.ndarray
    velocity: np.ndarray
    grid: Grid | None = None
    levels: np.ndarray | None = None
    anomaly: np.ndarray | None = None
    ellipsoid: bool = False

    def __post_init__(self) -> None:
        if not (_rises(self.depth, 1) and np.shape(self.velocity) == (2, len(self.depth))):
            raise GeotomoError("the 1-D model needs rising depths, with Vp and Vs at each")
        if not (np.isfinite(self.velocity) & (self.velocity > 0)).all():
            raise GeotomoError("the 1-D model has a velocity that is missing or not positive")
        if self.anomaly is None:
            return
        axes = () if self.grid is None else (self.levels, self.grid.latitude, self.grid.longitude)
        if not axes or not all(_rises(axis, 2) for axis in axes):
            raise GeotomoError(
                "a volume needs at least two rising depths, latitudes and longitudes"
            )
        if self.anomaly.shape != (shape := (2, *(len(np.asarray(axis)) for axis in axes))):
            raise GeotomoError(f"the anomaly has the shape {self.anomaly.shape}, not {shape}")
        if not -1 < self.anomaly.min() <= self.anomaly.max() < np.inf:
            raise GeotomoError("the volume has a velocity that is missing or not positive")

    @classmethod
    def of(cls, model: xr.Dataset, ellipsoid: bool | None = None) -> "Earth":
        """The Earth of a 1-D model or a volume: by default on WGS84, unless the model says not."""
        if not isinstance(model, xr.Dataset):
            raise GeotomoError(
                f"the model must be a dataset, not {type(model).__name__}; read a file with gt.read"
            )
        ellipsoid = on_ellipsoid(model, ellipsoid)
        if not {*SPACE} <= {*model.dims}:
            return cls(*velocity_profile(model), ellipsoid=ellipsoid)
        return cls(*volume_anomalies(model), ellipsoid=ellipsoid)

    def layered(self) -> "Earth":
        """The 1-D part alone."""
        return replace(self, grid=None, levels=None, anomaly=None)

    def with_anomaly(
        self, grid: Grid, levels: np.ndarray, anomaly: np.ndarray | None = None
    ) -> "Earth":
        """The same 1-D model under another anomaly; by default its own, sampled on the new grid."""
        if anomaly is None:
            anomaly = self.anomaly_on(grid, levels)
        return replace(self, grid=grid, levels=levels, anomaly=anomaly)

    def anomaly_on(self, grid: Grid, levels: np.ndarray) -> np.ndarray:
        """The anomaly at the nodes of another grid."""
        if self.anomaly is None or self.grid is None or self.levels is None:
            return np.zeros((2, len(levels), *grid.shape))
        values = self.anomaly
        own = self.levels, self.grid.latitude, self.grid.longitude
        wanted = levels, grid.latitude, self.grid.unwrap(grid.longitude)
        for axis, (knots, places) in enumerate(zip(own, wanted, strict=True), 1):
            position = np.interp(places, knots, np.arange(len(knots)))
            low = np.minimum(position.astype(int), len(knots) - 2)
            share = (position - low).reshape(-1, *(1,) * (3 - axis))
            values = values.take(low, axis) * (1 - share) + values.take(low + 1, axis) * share
        return values

    def reference(self, depth: np.ndarray) -> np.ndarray:
        """P and S velocity of the 1-D model at some depths."""
        return np.array([np.interp(depth, self.depth, speeds) for speeds in self.velocity])

    @cached_property
    def moho(self) -> float:
        """The depth at which Vp first reaches 7.6 km/s; infinite if it never does."""
        return moho_of(self.depth, self.velocity[0])

    @cached_property
    def profiles(self) -> tuple[Profile, ...]:
        """The 1-D part for P and for S, as the compiled tracers take it."""
        return tuple(profile_of(self.depth, speeds, self.moho) for speeds in self.velocity)

    def trace(self, rays: BodyRays, *, paths: bool = False, kernel: str | None = None) -> Traced:
        """Trace rays in parallel. `kernel` may be "length" or "time"."""
        check_rays(rays, bent=paths or kernel is not None or self.grid is not None)
        groups = [
            part
            for wave in (0, 1)
            for rows in [np.flatnonzero(rays.wave == wave)]
            for part in np.array_split(rows, len(rows) // _RAYS_A_TASK + 1)
            if len(part) or not len(rays)
        ]
        calls = [partial(self._trace_wave, rays[rows], paths, kernel) for rows in groups]
        parts = (
            run_all(calls, "tracing rays")
            if len(rays) > _RAYS_A_TASK
            else [call() for call in calls]
        )
        order = np.argsort(np.concatenate(groups))
        time, gradient, delay = (
            np.concatenate([getattr(part, name) for part in parts])[order]
            for name in ("time", "gradient", "crustal_delay")
        )
        return Traced(
            time,
            gradient,
            delay,
            np.concatenate([np.asarray(part.paths) for part in parts])[order] if paths else None,
            sparse.vstack([part.kernel for part in parts], "csr")[order] if kernel else None,
            np.concatenate([np.asarray(part.bottom) for part in parts])[order] if kernel else None,
        )

    def _trace_wave(self, rays: BodyRays, paths: bool, kernel: str | None) -> Traced:
        wave = int(rays.wave[0]) if len(rays) else 0
        if self.anomaly is not None and (paths or kernel or self.anomaly[wave].any()):
            bent = self._bend(rays, wave, paths, kernel)
            if self.anomaly[wave].any():
                return bent
            exact = self._in_profile(rays, wave)
            return replace(exact, paths=bent.paths, kernel=bent.kernel, bottom=bent.bottom)
        if paths:
            flat = self.with_anomaly(
                Grid(np.array([0.0, 90]), np.array([0.0, 45])), np.array([TOP, BOTTOM])
            )
            return flat._trace_wave(rays, paths, None)
        return self._in_profile(rays, wave)

    def _in_profile(self, rays: BodyRays, wave: int) -> Traced:
        depths = rays.source[:, 2].copy(), rays.receiver[:, 2].copy()
        time, by_distance, by_depth, delay = first_arrivals(
            self.profiles[wave], *depths, self._distances(rays)
        ).T
        axes = local_axes(*rays.source[:, :2].T)
        towards = np.array([np.einsum("ij,ij->i", rays.arcs.tangent, axis) for axis in axes])
        if self.ellipsoid:  # sources are moved by the sphere's km
            towards *= local_scales(rays.source[:, 1]) ** 2 / stretch_of(rays.arcs)
        return Traced(
            time, np.stack([*(-by_distance * share for share in towards), by_depth], 1), delay
        )

    def _distances(self, rays: BodyRays) -> np.ndarray:
        return rays.arcs.length * stretch_of(rays.arcs) if self.ellipsoid else rays.arcs.length

    def _bend(self, rays: BodyRays, wave: int, with_paths: bool, kernel: str | None) -> Traced:
        grid, field = self.grid, self._fields[wave]
        assert grid is not None
        longitude, latitude = positions(rays.arcs.points([0.5])[:, 0])
        eastward, northward = local_scales(latitude) if self.ellipsoid else np.ones((2, len(rays)))
        east = KM_PER_DEGREE * eastward * np.cos(np.radians(latitude))
        north = KM_PER_DEGREE * northward
        steps = np.diff(grid.longitude)[0], np.diff(grid.latitude)[0]
        frames = np.stack(
            np.broadcast_arrays(
                (grid.unwrap(longitude) - grid.longitude[0]) / steps[0],
                (latitude - grid.latitude[0]) / steps[1],
                1 / (east * steps[0]),
                1 / (north * steps[1]),
                np.tan(np.radians(latitude)) / eastward,
            ),
            axis=1,
        )
        ends = np.zeros((len(rays), 9))
        for column, end in ((0, rays.source), (4, rays.receiver)):
            ends[:, column] = wrap(end[:, 0] - longitude) * east
            ends[:, column + 1] = (end[:, 1] - latitude) * north
        ends[:, 6:] = np.column_stack(
            [rays.source[:, 2], rays.receiver[:, 2], self._distances(rays)]
        )
        result, paths, counts = bend_rays(
            self.profiles[wave], field, frames, ends, self._contrasts[wave]
        )
        result[:, 1] *= east / (KM_PER_DEGREE * np.cos(np.radians(rays.source[:, 1])))
        result[:, 2] *= northward

        matrix = bottom = None
        if kernel:
            on_path = np.arange(MOST_VERTICES) < counts[:, None]
            bottom = paths[..., 2].max(axis=1, where=on_path, initial=TOP)
            weights, indices, sizes = path_kernels(
                self.profiles[wave], field, frames, paths, counts, kernel == "time"
            )
            pointers = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)
            # Time kernels only ever make a linear step, for which single precision is ample.
            weights = weights.astype(np.float32) if kernel == "time" else weights
            matrix = sparse.csr_array((weights, indices, pointers), (len(rays), field.values.size))
        if with_paths:
            paths[..., 0] = longitude[:, None] + paths[..., 0] / east[:, None]
            paths[..., 1] = latitude[:, None] + paths[..., 1] / north[:, None]
            paths[np.arange(MOST_VERTICES) >= counts[:, None]] = np.nan
        return Traced(
            result[:, 0],
            result[:, 1:4],
            result[:, 4],
            paths if with_paths else None,
            matrix,
            bottom,
        )

    @cached_property
    def _fields(self) -> list[Field]:
        assert self.grid is not None and self.levels is not None and self.anomaly is not None  # noqa: PT018
        north = KM_PER_DEGREE * np.diff(self.grid.latitude)[0]
        east = (
            KM_PER_DEGREE
            * np.diff(self.grid.longitude)[0]
            * np.cos(np.radians(self.grid.latitude.mean()))
        )
        # Rays cross levels obliquely, so thin levels do not call for as fine a step.
        thinnest = max(2 * np.diff(self.levels).min(), north / 1000)
        step = float(min(north, east, thinnest))
        levels = np.array(self.levels, dtype=float)
        return [
            Field(np.require(values, float, ["C", "W"]), levels, step) for values in self.anomaly
        ]

    @cached_property
    def _contrasts(self) -> list[float]:
        return [float(np.clip(np.ptp(field.values) / 2, 0.002, 0.3)) for field in self._fields]


def _rises(axis: Any, least: int) -> bool:
    if np.ndim(axis) != 1 or len(axis) < least:
        return False
    return bool(np.isfinite(axis).all() and (np.diff(axis) > 0).all())


def check_rays(rays: BodyRays, bent: bool) -> None:
    """Refuse rays that the compiled tracers must not see."""
    if not np.shape(rays.source) == np.shape(rays.receiver) == (len(rays), 3):
        raise GeotomoError("rays need a (longitude, latitude, depth) row for each end, and a wave")
    if not np.isin(rays.wave, (0, 1)).all():
        raise GeotomoError("only first arrivals are traced: wave must be 0 for P or 1 for S")
    ends = np.concatenate([rays.source, rays.receiver])
    if not np.isfinite(ends).all():
        raise GeotomoError("rays cannot be traced from a source or station without a position")
    if len(ends) and not (ends[:, 2].min() >= TOP and ends[:, 2].max() < BOTTOM):
        raise GeotomoError(
            f"depths must lie between {TOP:g} and {BOTTOM:g} km; are they in metres?"
        )
    if (np.abs(ends[:, 1]) > 90).any():
        raise GeotomoError("a latitude is beyond 90; are latitude and longitude swapped?")
    if bent and rays.arcs.undefined.any():
        raise GeotomoError("no single ray joins a source and a station that are antipodal")
    if bent and len(ends) and np.abs(ends[:, 1]).max() > _MOST_LATITUDE:
        raise GeotomoError(f"rays are bent only up to {_MOST_LATITUDE}° of latitude")
