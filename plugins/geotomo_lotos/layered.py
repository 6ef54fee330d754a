"""The 1-D model that locates the events best, from a start or from nothing."""

from dataclasses import dataclass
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
    Solution,
    Stepping,
    solve,
)
from geotomo.location import Location, Noise, Picks, Surface, first_locations, refine
from geotomo.schema import for_each_wave, magnitude
from geotomo_lotos.parameters import layers
from geotomo_lotos.priors import REACH, SMOOTHING, Regularisation, typical_length
from geotomo_lotos.tables import iteration_row, iteration_table

_EVENTS = 600
_TRIAL_EVENTS = 100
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
        return Earth(knots, np.array([vp, np.minimum(vs, vp / _LEAST_VP_VS)]))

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
    max_residual, max_depth, topography
        As in `locate`.
    """
    picks = Picks.of(data)
    surface = Surface(picks.receiver, topography)
    limit = None if max_residual is None else for_each_wave(max_residual, "max_residual")
    max_depth = magnitude(max_depth, "km", "max_depth")
    smoothing = magnitude(smoothing, "1", "smoothing", positive=True)
    earth = _best_guess(picks, surface, max_depth) if start is None else Earth.of(start)
    if earth.grid is not None:
        raise gt.GeotomoError("start must be a 1-D model; take a volume's tomo.lateral_mean()")
    for wave, name in enumerate("PS"):
        if not picks.weight[picks.wave == wave].any():
            warn(f"there are no usable {name} picks, so v{name.lower()} is not constrained")
    earth, rows = optimised(
        earth,
        picks,
        surface,
        limit,
        max_depth,
        whole_number("iterations", iterations, 1),
        smoothing,
    )
    model = gt.model_1d(depth=earth.depth, vp=earth.velocity[0], vs=earth.velocity[1])
    return model.drop_attrs(deep=False).assign_coords(iteration_table(rows))


def estimated(picks: Picks, surface: Surface, limit: np.ndarray | None, max_depth: float) -> Earth:
    """A 1-D model from the picks alone."""
    return optimised(
        _best_guess(picks, surface, max_depth), picks, surface, limit, max_depth, 4, 1.0
    )[0]


def optimised(
    start: Earth,
    picks: Picks,
    surface: Surface,
    limit: np.ndarray | None,
    max_depth: float,
    iterations: int,
    smoothing: float,
) -> tuple[Earth, list[dict[str, float]]]:
    picks = _best_recorded(picks, _EVENTS * 3)
    location, noise = first_locations(start, picks, surface, limit, max_depth)
    chosen = _spread_in_depth(picks, location, noise)
    picks = picks.of_events(chosen)
    location = refine(
        start, picks, location.hypocentres[chosen], noise, surface, max_depth=max_depth, steps=0
    )

    levels = fitting_grid(start, picks.rays(location.hypocentres))[1]
    levels = levels[
        np.unique(
            np.linspace(0, len(levels) - 1, min(len(levels), _MOST_LEVELS)).round().astype(int)
        )
    ]
    length = typical_length(picks.rays(location.hypocentres)[location.in_use(picks, noise)])
    velocities = Block(
        np.zeros(len(levels)),
        *Regularisation(length).priors(layers(levels, length**2)),
        constrain=lambda anomaly: np.clip(anomaly, _LEAST_ANOMALY, _GREATEST_ANOMALY),
    )
    events = Events(location.hypocentres, surface, reach=REACH * length, max_depth=max_depth)
    space = ModelSpace(p=velocities, s=velocities, events=events)
    anomalies = Layers(start, levels=levels)
    term = BodyTimes(picks, anomalies, noise, surface, max_depth, True, {"steps": 10})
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
        strengths={SMOOTHING: smoothing**2},
        stepping=Stepping(iterations, (1, 0.5), settled=0, solver="lsqr", tolerance=0.012),
        callback=record,
    )
    return anomalies.earth(models[-1]) if models[1:] else start, rows


def _best_recorded(picks: Picks, count: int) -> Picks:
    rank = np.argsort(np.argsort(-picks.total(picks.weight > 0), kind="stable"))
    return picks.of_events(rank < count)


def _spread_in_depth(picks: Picks, location: Location, noise: Noise) -> np.ndarray:
    """The best events of each of twenty depth intervals, taken in turn until there are enough."""
    depth, used = location.hypocentres[:, 2], picks.total(location.in_use(picks, noise))
    interval = np.digitize(depth, np.linspace(depth.min(), np.quantile(depth, 0.98), 20))
    order = np.lexsort((-used, interval))
    rank = np.empty(len(order), dtype=int)
    rank[order] = np.arange(len(order)) - np.searchsorted(interval[order], interval[order])
    return np.argsort(np.argsort(rank, kind="stable")) < _EVENTS


def _best_guess(picks: Picks, surface: Surface, max_depth: float) -> Earth:
    """Of some continental crusts and some basins, the one that locates a sample of events best."""
    sample, ratio = _best_recorded(picks, _TRIAL_EVENTS), _wadati_ratio(picks)
    depths = [[0, 10, moho - 2, moho + 2, 200, 700] for moho in (22, 32, 45)]
    crusts = [(depth, [top, 6.0, 6.7, 7.9, 8.3, 10.0]) for depth in depths for top in (4.8, 5.7)]
    base = float(np.clip(2 * picks.spread, 0.5, 12))
    shelf = [surface.highest, surface.highest + base, 30, 35, 200]
    basins = [(shelf, [top, min(2 * top, 5.8), 6.6, 7.9, 8.3]) for top in (1.5, 2.5, 3.5)]
    earths = [
        Earth(np.array(depth, dtype=float), np.array([vp, np.divide(vp, ratio)]))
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
