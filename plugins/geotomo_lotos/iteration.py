"""The steps of the workflow: first locations, one iteration, and resampling the last one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.forward import Earth, fitting_grid
from geotomo.inverse import (
    Anomalies,
    BodyTimes,
    Events,
    ModelSpace,
    Solution,
    Stepping,
    appraise,
    solve,
)
from geotomo.limits import check_memory
from geotomo.location import Location, Noise, Picks, Surface, event_status, first_locations, refine
from geotomo.parallel import run_all
from geotomo.schema import EventStatus
from geotomo_lotos import parameters
from geotomo_lotos.layered import estimated
from geotomo_lotos.parameters import Lattice, Pair
from geotomo_lotos.priors import (
    REACH,
    SMOOTHING,
    Regularisation,
    smoothing_search,
    station_delays,
    typical_length,
)
from geotomo_lotos.state import State
from geotomo_lotos.tables import iteration_row

# Rays flee a slow anomaly, which then fades and draws them back. Full steps swing for ever.
_RELAXATION = 0.65
# Each iteration starts from the last, so none needs to be solved to the end.
_TOLERANCE = 0.012
_LAST_STEPS = 4
_BYTES_A_NODE, _BYTES_A_LATTICE_NODE = 150, 20


@dataclass(frozen=True)
class Settings:
    """The options that shape the answer, checked and in geotomo's units."""

    orientations: tuple[float, ...]
    basis: str
    ratio: bool
    smoothing: float | None
    vertical_smoothing: float | None
    damping: float | None
    station_terms: np.ndarray | None
    max_residual: np.ndarray | None
    min_picks: int
    max_depth: float
    seed: int


@dataclass(frozen=True)
class Workflow:
    picks: Picks
    surface: Surface
    settings: Settings

    def begin(self, start: xr.Dataset | None, gridding: dict[str, Any]) -> State:
        """Locate in the starting model, and fit the grid and the ray density to the result."""
        picks, settings = self.picks, self.settings
        limits = settings.max_residual, settings.max_depth
        earth = estimated(picks, self.surface, *limits) if start is None else Earth.of(start)
        location, noise = first_locations(earth, picks, self.surface, *limits)
        status = event_status(picks, location, noise, self.surface)
        inverted = ~np.isin(status, [EventStatus.TOO_FEW_PICKS, EventStatus.POORLY_CONSTRAINED])
        used = self._term(earth, noise, inverted).weights(location, noise).total > 0
        if not used.any():
            raise GeotomoError(
                f"no event is located with {settings.min_picks} picks within "
                f"{noise.limit.round(3).tolist()} s; "
                "lower min_picks, raise max_residual, or check the starting model"
            )
        rays = picks.rays(location.hypocentres)[used]
        grid, levels = fitting_grid(earth, rays, **gridding)
        check_memory(
            f"{len(settings.orientations)} lattices on {len(levels) * grid.size:,} nodes",
            len(levels)
            * grid.size
            * (_BYTES_A_NODE + _BYTES_A_LATTICE_NODE * len(settings.orientations)),
            "choose a larger spacing or fewer orientations",
        )
        if earth.grid is not None:
            # A 3-D start is resampled whole, so its 1-D part may hold nothing finer than the grid.
            knots = np.concatenate([levels, earth.depth[earth.depth > levels[-1]]])
            earth = Earth(
                knots, earth.reference(knots), grid, levels, earth.anomaly_on(grid, levels)
            )
            location = refine(
                earth,
                picks,
                location.hypocentres,
                noise,
                self.surface,
                max_depth=settings.max_depth,
                steps=5,
            )
        prior = earth.with_anomaly(grid, levels)
        kernel = prior.trace(picks.rays(location.hypocentres), kernel="time").kernel
        assert kernel is not None
        location = replace(location, kernel=kernel)
        speeds = np.repeat(earth.reference(levels), grid.size, axis=1)
        lengths = [(used & (picks.wave == wave)) @ kernel * speeds[wave] for wave in (0, 1)]
        lengths[0] = lengths[0] + settings.ratio * lengths[1]
        density = np.array(
            [parameters.spread_out(one.reshape(len(levels), *grid.shape)) for one in lengths]
        )
        notes: dict[str, Any] = {
            "rows": [iteration_row(picks, location.residual, used, np.nan)],
            "smoothing": settings.smoothing,
            "curve": {},
            "converged": True,
        }
        terms = np.zeros((picks.station.max() + 1, 2))
        nothing = np.zeros((2, kernel.shape[1]))
        return State(
            prior, nothing, np.zeros(0), terms, location, noise, inverted, density, nothing, notes
        )

    def parameters(self, state: State) -> list[Pair]:
        """The P and S parameters of each orientation."""
        grid, levels = state.prior.grid, state.prior.levels
        assert grid is not None and levels is not None  # noqa: PT018
        build = getattr(parameters, self.settings.basis)
        lattices = [Lattice(grid, levels, azimuth) for azimuth in self.settings.orientations]

        def pair(lattice: Lattice) -> Pair:
            each = (build(lattice, density) for density in state.density)
            # These matrices are the bulk of the memory.
            return tuple(replace(one, to_grid=one.to_grid.astype(np.float32)) for one in each)

        return run_all([partial(pair, lattice) for lattice in lattices], "placing parameters")

    def in_use(self, state: State) -> np.ndarray:
        """The picks that shape the model."""
        term = self._term(state.prior, state.noise, state.inverted)
        return term.weights(state.location, state.noise).total > 0

    def advance(self, state: State, pairs: Sequence[Pair]) -> State:
        """One Gauss-Newton step, averaged over the orientations, and relocation in its model."""
        spaces, term, start = self._problem(state, pairs)
        notes = dict(state.notes)
        options: dict[str, Any] = {}
        if notes["smoothing"] is None:
            if tuning := smoothing_search(self.picks.event, self.in_use(state), self.settings.seed):
                options["tuning"] = tuning
            else:
                notes["smoothing"] = 1.0
        strengths = {} if options else {SMOOTHING: notes["smoothing"] ** 2}
        stepping = Stepping(
            start.iterations + 1, (), _RELAXATION, solver="lsqr", tolerance=_TOLERANCE
        )
        counts = _ray_counts(start.linearisations[0].jacobian, self.picks.wave)
        found = solve(
            spaces, [term], start=start, strengths=strengths, stepping=stepping, **options
        )
        if options:
            curve = found.curves[SMOOTHING]
            curve["regularisation"] = np.sqrt(curve["regularisation"]).round(9)
            notes["curve"] = {name: values.tolist() for name, values in curve.items()}
            notes["smoothing"] = round(found.strengths[SMOOTHING] ** 0.5, 9)

        anomaly = term.anomalies.slowness(found.model)
        touched = state.density.reshape(anomaly.shape) > 0
        change = 100 * float(np.sqrt(np.mean((anomaly - state.anomaly)[touched] ** 2)))
        location = found.linearisations[0].state.location
        row = iteration_row(self.picks, location.residual, found.weights[0].total > 0, change)
        ends = (space.slices["s"].stop for space in spaces)
        return replace(
            state,
            anomaly=anomaly,
            parameters=np.concatenate(
                [own[:end] for own, end in zip(found.parameters, ends, strict=True)]
            ),
            terms=found.model["delays"].reshape(-1, 2),
            location=location,
            ray_counts=counts,
            notes=notes | {"rows": [*notes["rows"], row], "converged": found.converged},
        )

    def relocated(self, state: State) -> Location:
        """The events after the last few steps, in the final model."""
        picks = self.picks
        picks = replace(picks, time=picks.time - state.terms[picks.station, picks.wave])
        options: dict[str, Any] = {"max_depth": self.settings.max_depth, "steps": _LAST_STEPS}
        hypocentres = state.location.hypocentres
        return refine(state.earth, picks, hypocentres, state.noise, self.surface, **options)

    def spread(self, state: State, pairs: Sequence[Pair], samples: int) -> np.ndarray:
        """The standard deviations of P and S slowness anomalies, and of their difference."""
        spaces, term, start = self._problem(state, pairs)
        stepping = Stepping(start.iterations, (), solver="lsqr", tolerance=_TOLERANCE)
        strengths = {SMOOTHING: state.notes["smoothing"] ** 2}
        solution = solve(spaces, [term], start=start, strengths=strengths, stepping=stepping)
        found = appraise(solution, pairs=[("p", "s")], samples=samples, seed=self.settings.seed)
        p, second, ratio = found.std["p"], found.std["s"], self.settings.ratio
        shared = (2 if ratio else -2) * found.covariance["p", "s"]
        third = np.sqrt(np.maximum(p**2 + second**2 + shared, 0))
        return np.array([p, third, second] if ratio else [p, second, third])

    def _term(self, start: Earth, noise: Noise, inverted: np.ndarray) -> BodyTimes:
        return BodyTimes(
            self.picks,
            Anomalies(start, self.settings.ratio),
            noise,
            self.surface,
            self.settings.max_depth,
            relocation={"steps": 1, "for_inversion": True},
            inverted=inverted,
            min_picks=self.settings.min_picks,
        )

    def _problem(
        self, state: State, pairs: Sequence[Pair]
    ) -> tuple[list[ModelSpace], BodyTimes, Solution]:
        """A state in the engine's terms."""
        settings, hypocentres = self.settings, state.location.hypocentres
        length = typical_length(self.picks.rays(hypocentres)[self.in_use(state)])
        weights = Regularisation(length, settings.vertical_smoothing, settings.damping)
        sizes = state.noise.sigma / 2 if settings.station_terms is None else settings.station_terms
        delays = station_delays(len(state.terms), sizes)
        events = Events(
            hypocentres, self.surface, reach=REACH * length, max_depth=settings.max_depth
        )
        spaces = [
            ModelSpace(p=weights.block(p), s=weights.block(s), delays=delays, events=events)
            for p, s in pairs
        ]
        ends = np.cumsum([space.slices["s"].stop for space in spaces])
        stored = state.parameters if state.parameters.size else np.zeros(ends[-1])
        others = np.zeros(delays.size + events.size)
        p, s = state.anomaly
        model = {
            "p": p,
            "s": s - settings.ratio * p,
            "delays": state.terms.ravel(),
            "events": hypocentres,
        }
        term = self._term(state.prior, state.noise, state.inverted)
        return (
            spaces,
            term,
            Solution(
                model,
                [term.at(model, state.location, state.noise)],
                parameters=[np.append(own, others) for own in np.split(stored, ends[:-1])],
                iterations=len(state.notes["rows"]) - 1,
            ),
        )


def _ray_counts(jacobian: Any, wave: np.ndarray) -> np.ndarray:
    """The P and S rays that touch each node."""
    counts = []
    for own, rows in enumerate((jacobian["p"], jacobian["s"])):
        entries = np.repeat(wave == own, np.diff(rows.indptr))
        counts.append(np.bincount(rows.indices[entries], minlength=rows.shape[1]))
    return np.array(counts)
