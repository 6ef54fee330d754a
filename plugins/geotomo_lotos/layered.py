"""The 1-D model that locates the events best, from a start or from nothing."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

import geotomo as gt
from geotomo.errors import warn, whole_number
from geotomo.forward import Earth, fitting_grid, predict
from geotomo.geometry import Grid
from geotomo.inverse import (
    Anomalies,
    Block,
    BodyTimes,
    Events,
    ModelSpace,
    Prior,
    Solution,
    Stepping,
    solve,
)
from geotomo.location import Location, Noise, Picks, Surface, first_locations, refine
from geotomo.schema import for_each_wave, magnitude
from geotomo_lotos.parameters import layers
from geotomo_lotos.priors import REACH, SMOOTHING, Regularisation, station_delays, typical_length
from geotomo_lotos.tables import iteration_row, iteration_table

_EVENTS = 600
_TRIAL_EVENTS = 100
_SCALING_EVENTS = 150
# The standard deviation that a start's overall slowness is given, as a share.
_ERROR_OF_SCALE = 0.5
# Residuals in a 1-D model are mostly shared structure, so they say less than their number suggests.
_CAREFUL_SMOOTHING = 3.0
_MOST_LEVELS = 25
_LEAST_VP_VS = 1.35
_LEAST_ANOMALY, _GREATEST_ANOMALY = -0.5, 1.0
_ANYWHERE = Grid(np.array([0.0, 10]), np.array([0.0, 10]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Layers(Anomalies):
    """The blocks `p` and `s` as slowness anomalies at `levels` of a 1-D start, linear between."""

    levels: np.ndarray

    def earth(self, model: dict[str, np.ndarray]) -> Earth:
        knots = np.union1d(self.start.depth, self.levels)
        anomaly = np.array([np.interp(knots, self.levels, one) for one in self.slowness(model)])
        vp, vs = self.start.reference(knots) / (1 + anomaly)
        return replace(
            self.start, depth=knots, velocity=np.array([vp, np.minimum(vs, vp / _LEAST_VP_VS)])
        )

    def gridded(self, earth: Earth) -> Earth:
        return earth.with_anomaly(_ANYWHERE, self.levels)

    def jacobian(
        self, model: dict[str, np.ndarray], kernel: sparse.csr_array, rays: np.ndarray
    ) -> dict[str, Any]:
        by_level = kernel.toarray().reshape(-1, len(self.levels), _ANYWHERE.size).sum(axis=2)
        # The kernel is for a change relative to the present model, and not to the start.
        return {
            name: sparse.csr_array(by_level * own[:, None] / (1 + model[name]))
            for name, own in zip("ps", rays, strict=True)
        }


@gt.method(takes="arrivals", gives="1-D model", predict=predict)
def minimum_1d(
    data: xr.Dataset,
    *,
    start: xr.Dataset | None = None,
    iterations: int = 4,
    smoothing: float = 1.0,
    max_residual: Any = None,
    max_depth: Any = 700.0,
    topography: xr.Dataset | None = None,
    shots: Any = None,
    blasts: Any = None,
    ellipsoid: bool | None = None,
) -> xr.Dataset:
    """The 1-D model of least residuals, found together with the hypocentres.

    The best-recorded events of each depth interval, some 600 in all, are used. Vp and Vs change
    linearly between depth levels, and an iteration that does not lower the misfit ends the search.

    Parameters
    ----------
    start
        A 1-D model. By default, the best of a family of simple crusts.
    iterations
        The most that are taken.
    smoothing
        Of the change from the start, with depth; dimensionless.
    max_residual, max_depth, topography, shots, blasts, ellipsoid
        As in `locate`.
    """
    picks = Picks.of(data, shots, blasts)
    surface = Surface(picks.receiver, topography)
    limit = None if max_residual is None else for_each_wave(max_residual, "max_residual")
    max_depth = magnitude(max_depth, "km", "max_depth")
    smoothing = magnitude(smoothing, "1", "smoothing", positive=True)
    fit = LayeredFit(picks, surface, limit, max_depth)
    earth = fit.read_start(start, uses_ellipsoid(start, ellipsoid))
    if earth.grid is not None:
        raise gt.GeotomoError("start must be a 1-D model; take a volume's tomo.lateral_mean()")
    for wave, name in enumerate("PS"):
        if not picks.weight[picks.wave == wave].any():
            warn(f"there are no usable {name} picks, so v{name.lower()} is not constrained")
    earth, rows = fit.improve(earth, whole_number("iterations", iterations, 1), smoothing)
    model = gt.model_1d(depth=earth.depth, vp=earth.velocity[0], vs=earth.velocity[1])
    model = model.drop_attrs(deep=False).assign_coords(iteration_table(rows))
    return model.assign_coords(ellipsoid=earth.ellipsoid)


def uses_ellipsoid(start: xr.Dataset | None, chosen: bool | None) -> bool:
    """What was chosen; else what the start is marked with; else True."""
    if chosen is None and isinstance(start, xr.Dataset):
        return bool(np.all(start.coords.get("ellipsoid", True)))
    return chosen is None or bool(chosen)


@dataclass(frozen=True)
class LayeredFit:
    """Fits 1-D models to some picks. `limit` is the largest P and S residual, if it was given."""

    picks: Picks
    surface: Surface
    limit: np.ndarray | None
    max_depth: float

    def read_start(self, start: xr.Dataset | None, ellipsoid: bool) -> Earth:
        """The start that was given, or the best of some simple crusts."""
        if start is None:
            return _best_guess(self.picks, self.surface, self.max_depth, ellipsoid)
        return Earth.of(start, ellipsoid)

    def scale(self, start: Earth) -> Earth:
        """The start with all of Vp, and all of Vs, times the factor that fits best."""
        some = replace(self, picks=_best_recorded(self.picks, _SCALING_EVENTS))
        return some.improve(start, 8, None, careful=True)[0]

    def reshape(self, start: Earth) -> Earth:
        """The start improved depth by depth. This is damped, so `scale` must come first."""
        return self.improve(start, 3, _CAREFUL_SMOOTHING, careful=True)[0]

    def improve(
        self,
        start: Earth,
        iterations: int,
        smoothing: float | None,
        *,
        careful: bool = False,
    ) -> tuple[Earth, list[dict[str, float]]]:
        """The model and its table of iterations. No `smoothing` changes all depths alike.

        A `careful` fit has station terms, so that the rock under a few stations does not pass for
        a layer, and it solves each step closely.
        """
        surface = self.surface
        picks, location, noise = self._locate_sample(start)
        levels = fitting_grid(start, picks.rays(location.hypocentres), quiet=True)[1]
        kept = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_LEVELS) if smoothing else 2)
        levels = levels[np.unique(kept.round().astype(int))]
        length = typical_length(picks.rays(location.hypocentres)[location.in_use(picks, noise)])
        velocities = _velocity_block(levels, length if smoothing else None)
        events = Events(
            location.hypocentres, surface, reach=REACH * length, max_depth=self.max_depth
        )
        delays = {}
        # Beside a scale alone, station terms would take up the moveout that fixes it.
        if careful and smoothing:
            delays["delays"] = station_delays(picks.station.max() + 1, noise.sigma / 2)
        space = ModelSpace(p=velocities, s=velocities, **delays, events=events)
        settled, tolerance = (1e-3, 1e-4) if careful else (0, 0.012)
        anomalies = Layers(start, levels=levels)
        term = BodyTimes(
            picks,
            anomalies,
            noise,
            surface,
            self.max_depth,
            remeasure=True,
            relocation={"steps": 10},
        )
        models = [{name: block.mean for name, block in space.items()}]
        rows = [iteration_row(picks, location.residual, location.in_use(picks, noise), np.nan)]

        def record(solution: Solution) -> None:
            step = anomalies.slowness(solution.model) - anomalies.slowness(models[-1])
            change = 100 * float(np.sqrt(np.mean(step**2)))
            used = solution.weights[0].total > 0
            rows.append(iteration_row(picks, solution.residuals[0], used, change))
            models.append(solution.model)

        solve(
            space,
            [term],
            start=Solution(models[0], [term.at(models[0], location, noise)]),
            strengths={SMOOTHING: smoothing**2} if smoothing else {},
            stepping=Stepping(
                iterations, (1, 0.5), settled=settled, solver="lsqr", tolerance=tolerance
            ),
            callback=record,
        )
        return anomalies.earth(models[-1]) if models[1:] else start, rows

    def _locate_sample(self, earth: Earth) -> tuple[Picks, Location, Noise]:
        picks = _best_recorded(self.picks, _EVENTS * 3)
        location, noise = first_locations(earth, picks, self.surface, self.limit, self.max_depth)
        chosen = _spread_in_depth(picks, location, noise) | picks.is_placed
        picks = picks.of_events(chosen)
        hypocentres = location.hypocentres[chosen]
        location = refine(
            earth, picks, hypocentres, noise, self.surface, max_depth=self.max_depth, steps=0
        )
        return picks, location, noise


def _velocity_block(levels: np.ndarray, length: float | None) -> Block:
    """An anomaly at each level, for rays of a typical `length`; without one, the same at all."""

    def constrain(anomaly: np.ndarray) -> np.ndarray:
        return np.clip(anomaly, _LEAST_ANOMALY, _GREATEST_ANOMALY)

    mean = np.zeros(len(levels))
    if length is None:
        prior = Prior(sparse.eye_array(1) / _ERROR_OF_SCALE, 1.0)
        uniform = sparse.csr_array(np.ones((len(levels), 1)))
        return Block(mean, prior, basis=uniform, constrain=constrain)
    priors = Regularisation(length).priors(layers(levels, length**2))
    return Block(mean, *priors, constrain=constrain)


def _best_recorded(picks: Picks, count: int) -> Picks:
    rank = np.argsort(np.argsort(-picks.total(picks.weight > 0), kind="stable"))
    return picks.of_events((rank < count) | picks.is_placed)


def _spread_in_depth(picks: Picks, location: Location, noise: Noise) -> np.ndarray:
    """The best events of each of twenty depth intervals, taken in turn until there are enough."""
    depth, used = location.hypocentres[:, 2], picks.total(location.in_use(picks, noise))
    interval = np.digitize(depth, np.linspace(depth.min(), np.quantile(depth, 0.98), 20))
    order = np.lexsort((-used, interval))
    rank = np.empty(len(order), dtype=int)
    rank[order] = np.arange(len(order)) - np.searchsorted(interval[order], interval[order])
    return np.argsort(np.argsort(rank, kind="stable")) < _EVENTS


def _best_guess(picks: Picks, surface: Surface, max_depth: float, ellipsoid: bool) -> Earth:
    """Of some continental crusts and some basins, the one that locates a sample of events best."""
    sample, ratio = _best_recorded(picks, _TRIAL_EVENTS), _wadati_ratio(picks)
    depths = [[0, 10, moho - 2, moho + 2, 200, 700] for moho in (22, 32, 45)]
    crusts = [(depth, [top, 6.0, 6.7, 7.9, 8.3, 10.0]) for depth in depths for top in (4.8, 5.7)]
    base = float(np.clip(2 * picks.spread, 0.5, 12))
    shelf = [surface.highest, surface.highest + base, 30, 35, 200]
    basins = [(shelf, [top, min(2 * top, 5.8), 6.6, 7.9, 8.3]) for top in (1.5, 2.5, 3.5)]
    earths = [
        Earth(
            np.array(depth, dtype=float), np.array([vp, np.divide(vp, ratio)]), ellipsoid=ellipsoid
        )
        for depth, vp in crusts + basins
    ]
    noise, misfits = Noise.guess(sample), []
    for earth in earths:
        misfits.append(
            np.minimum(
                np.abs(first_locations(earth, sample, surface, noise.limit, max_depth)[0].residual),
                noise.limit[sample.wave],
            ).mean()
        )
    return earths[int(np.argmin(misfits))]


def _wadati_ratio(picks: Picks) -> float:
    """Vp/Vs as the median ratio of S to P differences between two stations, which needs no
    origin."""
    order = np.lexsort((picks.wave, picks.station, picks.event))
    event, station, wave, time = (
        values[order] for values in (picks.event, picks.station, picks.wave, picks.time)
    )
    p = np.flatnonzero((np.diff(event) == 0) & (np.diff(station) == 0) & (np.diff(wave) == 1))
    same = np.diff(event[p]) == 0
    by_p, by_s = np.diff(time[p])[same], np.diff(time[p + 1])[same]
    if len(by_p) < 20:
        return 1.73
    apart = np.abs(by_p) > np.median(np.abs(by_p))
    return float(np.clip(np.median(by_s[apart] / by_p[apart]), 1.5, 2.5)) if apart.any() else 1.73
