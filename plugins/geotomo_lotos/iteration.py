"""The steps of the workflow: first locations, one iteration, and resampling the last one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.forward import Earth, fitting_grid
from geotomo.limits import check_memory
from geotomo.location import Location, Noise, Picks, Surface, event_status, first_locations, refine
from geotomo.parallel import run_all
from geotomo.schema import EventStatus
from geotomo_lotos import parameters
from geotomo_lotos.layered import estimated
from geotomo_lotos.parameters import Lattice, Pair
from geotomo_lotos.smoothing import choose_smoothing
from geotomo_lotos.state import State
from geotomo_lotos.system import Step, Strengths, System
from geotomo_lotos.tables import iteration_row

# Rays flee a slow anomaly, which then fades and draws them back. Full steps swing for ever.
_RELAXATION = 0.65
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

    def strengths(self, noise: Noise, smoothing: float) -> Strengths:
        return Strengths(
            smoothing,
            smoothing if self.vertical_smoothing is None else self.vertical_smoothing,
            smoothing if self.damping is None else self.damping,
            noise.sigma / 2 if self.station_terms is None else self.station_terms,
        )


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
        used = self.weights(location, noise, inverted) > 0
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
            return Pair.of(*(build(lattice, density) for density in state.density))

        return run_all([partial(pair, lattice) for lattice in lattices], "placing parameters")

    def weights(self, location: Location, noise: Noise, inverted: np.ndarray) -> np.ndarray:
        """Every pick is judged afresh, so one rejected in a poorer model can return."""
        weights = location.weights(self.picks, noise)
        enough = self.picks.total(weights > 0) >= self.settings.min_picks
        return weights * (inverted & enough)[self.picks.event]

    def system(self, state: State) -> System:
        present = Step(
            state.anomaly, state.terms, np.zeros((len(state.inverted), 4)), state.parameters
        )
        weights = self.weights(state.location, state.noise, state.inverted)
        return System.of(
            state.earth, self.picks, state.location, weights, present, self.settings.ratio
        )

    def advance(self, state: State, pairs: Sequence[Pair]) -> State:
        """Solve on every orientation, average, and relocate in the new model."""
        system = self.system(state)
        notes = dict(state.notes)
        settings = self.settings
        if notes["smoothing"] is None:
            notes["smoothing"], curve = choose_smoothing(
                system, pairs[-1], partial(settings.strengths, state.noise), settings.seed
            )
            notes["curve"] = {name: values.tolist() for name, values in curve.items()}
        strengths = settings.strengths(state.noise, notes["smoothing"])
        calls = [
            partial(system.solve, pair, strengths, guess)
            for pair, guess in zip(pairs, _guesses(state, pairs), strict=True)
        ]
        step = Step.mean(run_all(calls, "solving"))
        if state.parameters.size:
            step = step.tempered(system.present, _RELAXATION)
        touched = np.array([density.ravel() > 0 for density in state.density])
        change = 100 * float(np.sqrt(np.mean((step.anomaly - state.anomaly)[touched] ** 2)))

        state = replace(
            state,
            location=replace(state.location, kernel=None),
            anomaly=step.anomaly,
            parameters=step.parameters,
            terms=step.terms,
            ray_counts=system.ray_counts(),
        )
        del system, calls
        location = self.relocated(state, step.movement, steps=1, for_inversion=True)
        used = self.weights(location, state.noise, state.inverted) > 0
        notes["rows"] = [*notes["rows"], iteration_row(self.picks, location.residual, used, change)]
        return replace(state, location=location, notes=notes | {"converged": step.converged})

    def relocated(self, state: State, movement: np.ndarray | None, **options: Any) -> Location:
        picks = replace(
            self.picks, time=self.picks.time - state.terms[self.picks.station, self.picks.wave]
        )
        hypocentres, depth = state.location.hypocentres, self.settings.max_depth
        return refine(
            state.earth,
            picks,
            hypocentres,
            state.noise,
            self.surface,
            max_depth=depth,
            step=movement,
            **options,
        )

    def spread(self, state: State, pairs: Sequence[Pair], samples: int) -> np.ndarray:
        """The standard deviations of P and S slowness anomalies, and of their difference.

        The last step is solved again for events drawn with replacement. Alone that would show the
        least spread where there are no rays, so the penalties are given random targets too, at
        the size of the weighted residuals.
        """
        strengths = self.settings.strengths(state.noise, state.notes["smoothing"])
        system, guesses = self.system(state), _guesses(state, pairs)
        level = float(np.sqrt(np.mean(system.weights * system.residuals(system.present) ** 2)))
        generator, events = np.random.default_rng(self.settings.seed), np.unique(system.event)

        def sample(number: int, seed: int) -> np.ndarray:
            drawn = np.random.default_rng(seed).choice(events, len(events))
            resampled = system.reweighted(
                np.bincount(drawn, minlength=events[-1] + 1)[system.event]
            )
            lattice = number % len(pairs)
            p, s = resampled.solve(
                pairs[lattice], strengths, guesses[lattice], (level, seed + 1)
            ).anomaly
            return np.array([p, s, s - p])

        calls = [
            partial(sample, *one) for one in enumerate(generator.integers(2**62, size=samples))
        ]
        total, squares = np.zeros((2, 3, state.anomaly.shape[1]))
        # A few at a time, so that memory does not grow with the samples.
        for first in range(0, samples, 4):
            for values in run_all(calls[first : first + 4], "resampling events"):
                total, squares = total + values, squares + values**2
        return np.sqrt(np.maximum(squares - total**2 / samples, 0) / (samples - 1))


def _guesses(state: State, pairs: Sequence[Pair]) -> list[np.ndarray]:
    """Each lattice's parameters in the last iteration."""
    ends = np.cumsum([pair.to_grid.shape[1] for pair in pairs])
    return np.split(state.parameters if state.parameters.size else np.zeros(ends[-1]), ends[:-1])
