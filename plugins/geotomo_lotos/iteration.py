"""The steps of the workflow: first locations, one iteration, and the last relocation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.forward import Earth, fitting_grid
from geotomo.inverse import (
    Anomalies,
    BodyTimes,
    DataTerm,
    DifferentialTimes,
    Events,
    LinkedEvents,
    ModelSpace,
    Solution,
    Stepping,
    solve,
)
from geotomo.limits import check_memory
from geotomo.location import Location, Noise, Picks, Surface, event_status, first_locations, refine
from geotomo.parallel import run_all
from geotomo.schema import EventStatus, Links
from geotomo_lotos import parameters
from geotomo_lotos.layered import LayeredFit, Layers
from geotomo_lotos.parameters import Lattice, Pair
from geotomo_lotos.priors import (
    REACH,
    S_SMOOTHING,
    SMOOTHING,
    Regularisation,
    free_layers,
    station_delays,
    typical_length,
)
from geotomo_lotos.settings import Settings, Switches, of_wave
from geotomo_lotos.smoothing import choose_smoothing, is_due, tolerance_for
from geotomo_lotos.state import State
from geotomo_lotos.tables import iteration_row

# Rays flee a slow anomaly, which then fades and draws them back. Full steps swing for ever.
_RELAXATION = 0.65
_LAST_STEPS = 4
_LEAST_LINKS = 6
_BYTES_A_NODE, _BYTES_A_LATTICE_NODE = 150, 20


@dataclass(frozen=True)
class Workflow:
    picks: Picks
    surface: Surface
    settings: Settings
    switches: Switches
    links: Links | None = None
    """Differential times, numbered as the picks' events are."""

    @cached_property
    def linked(self) -> np.ndarray | None:
        """The events with differential times. Relocating them by their picks would undo those."""
        if self.links is None:
            return None
        ends = np.concatenate([self.links.first, self.links.second])
        return np.bincount(ends, minlength=len(self.picks.catalogue)) >= _LEAST_LINKS

    def begin(self, start: xr.Dataset | None, gridding: dict[str, Any]) -> State:
        """Locate in the starting model, and fit the grid and the ray density to the result."""
        picks, settings = self.picks, self.settings
        limits = settings.max_residual, settings.max_depth
        fit = LayeredFit(picks, self.surface, *limits)
        earth = fit.read_start(start, self.switches.ellipsoid)
        expected = None
        if self.switches.optimise_start and earth.grid is None:
            scaled = fit.scale(earth)
            earth = fit.reshape(scaled)
            # 3-D structure biases the 1-D fit, so the prior stays with the shape that was given.
            expected = earth if start is None else scaled
        elif start is None:
            earth = fit.improve(earth, 4, 1.0)[0]
        location, noise = first_locations(earth, picks, self.surface, *limits)
        status = event_status(picks, location, noise, self.surface, max_error=np.inf)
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
            earth = replace(
                earth.with_anomaly(grid, levels), depth=knots, velocity=earth.reference(knots)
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
            "smoothing": of_wave(settings.smoothing, 0),
            "s_smoothing": of_wave(settings.smoothing, 1),
            "first_sigma": noise.sigma.tolist(),
            "expected_layers": expected and expected.reference(levels).tolist(),
            "ellipsoid": earth.ellipsoid,
            "curve": {},
            "converged": True,
        }
        terms = np.zeros((picks.station.max() + 1, 2))
        nothing = np.zeros((2, kernel.shape[1]))
        return State(prior, nothing, np.zeros(0), terms, location, noise, inverted, density, notes)

    def parameters(self, state: State) -> list[Pair]:
        """The P and S parameters of each orientation."""
        grid, levels = state.prior.grid, state.prior.levels
        assert grid is not None and levels is not None  # noqa: PT018
        multilevel = self.switches.multilevel
        build = getattr(parameters, self.settings.basis)
        lattices = [Lattice(grid, levels, azimuth) for azimuth in self.settings.orientations]

        def pair(lattice: Lattice) -> Pair:
            built = []
            for density in state.density:
                one = build(lattice, density)
                if multilevel:
                    one = parameters.merge_sparse(lattice, one, density)
                    one = replace(one, coarse=parameters.group(lattice, one.positions))
                # These matrices are the bulk of the memory.
                built.append(replace(one, to_grid=one.to_grid.astype(np.float32)))
            return tuple(built)

        return run_all([partial(pair, lattice) for lattice in lattices], "placing parameters")

    def in_use(self, state: State) -> np.ndarray:
        """The picks that shape the model."""
        term = self._term(state.prior, state.noise, state.inverted)
        return term.weights(state.location, state.noise).total > 0

    def advance(self, state: State, pairs: Sequence[Pair]) -> State:
        """One Gauss-Newton step, averaged over the orientations, and relocation in its model."""
        spaces, terms, start = self.problem(state, pairs)
        notes = dict(state.notes)
        if self.settings.smoothing is None and is_due(state, self.switches):
            notes |= choose_smoothing(spaces[-1], terms[0], start, notes, self.settings.seed)
        strengths = {
            name: notes.get(name, notes[SMOOTHING]) ** 2 for name in spaces[0].strength_names
        }
        stepping = Stepping(
            start.iterations + 1, (), _RELAXATION, solver="lsqr", tolerance=tolerance_for(spaces[0])
        )
        found = solve(spaces, terms, start=start, strengths=strengths, stepping=stepping)

        anomaly = Anomalies(state.prior, self.settings.ratio).slowness(found.model)
        touched = state.density.reshape(anomaly.shape) > 0
        change = 100 * float(np.sqrt(np.mean((anomaly - state.anomaly)[touched] ** 2)))
        location = found.linearisations[0].state.location
        if self.links is not None:
            counted = found.residuals[1][found.weights[1].total > 0]
            notes["differences"] = {
                "difference_count": len(counted),
                "difference_residual": float(np.median(np.abs(counted)))
                if counted.size
                else np.nan,
            }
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
            noise=self.measure_noise(state, location)
            if self.switches.update_noise
            else state.noise,
            notes=notes | {"rows": [*notes["rows"], row], "converged": found.converged},
        )

    def layer_means(self, state: State) -> np.ndarray | None:
        """Each level's prior mean in the blocks `p` and `s`; None if the 1-D model is fixed."""
        if (expected := state.notes.get("expected_layers")) is None:
            return None
        assert state.prior.levels is not None
        p, s = state.prior.reference(state.prior.levels) / expected - 1
        return np.array([p, s - self.settings.ratio * p])

    def fold_layers(self, state: State, pairs: Sequence[Pair]) -> State:
        """The same velocities, with the change of each whole level moved into the 1-D model."""
        prior, levels = state.prior, state.prior.levels
        assert levels is not None and state.earth.anomaly is not None  # noqa: PT018
        if (means := self.layer_means(state)) is None:
            return state
        ends = np.cumsum([one.to_grid.shape[1] + len(levels) for pair in pairs for one in pair])
        found = state.parameters[ends[:, None] + np.arange(-len(levels), 0)]
        p, s = found.reshape(len(pairs), 2, -1).mean(axis=0) + means
        model = {"p": p, "s": s}
        layered = Layers(prior.layered(), self.settings.ratio, levels=levels).earth(model)
        ratio = layered.reference(levels) / prior.reference(levels)
        anomaly = (1 + state.earth.anomaly) * ratio[..., None, None] - 1
        return replace(
            state,
            prior=replace(prior, depth=layered.depth, velocity=layered.velocity),
            anomaly=anomaly.reshape(2, -1),
            parameters=np.zeros(0),
        )

    def measure_noise(self, state: State, location: Location) -> Noise:
        """The spread of some residuals, with the limits that then hold."""
        limit = self.settings.max_residual if self.switches.update_noise else state.noise.limit
        return Noise.measure(self.picks, location.residual, limit)

    def relocate(self, state: State, noise: Noise) -> Location:
        """The events after the last few steps, in the final model."""
        picks = self.picks
        picks = replace(picks, time=picks.time - state.terms[picks.station, picks.wave])
        options: dict[str, Any] = {"max_depth": self.settings.max_depth, "steps": _LAST_STEPS}
        hypocentres = state.location.hypocentres
        return refine(
            state.earth, picks, hypocentres, noise, self.surface, held=self.linked, **options
        )

    def ray_length(self, state: State) -> float:
        """Of a typical ray in use, km."""
        return typical_length(self.picks.rays(state.location.hypocentres)[self.in_use(state)])

    def _term(self, start: Earth, noise: Noise, inverted: np.ndarray) -> BodyTimes:
        return BodyTimes(
            self.picks,
            Anomalies(start, self.settings.ratio),
            noise,
            self.surface,
            self.settings.max_depth,
            relocation={"steps": 1, "for_inversion": True, "held": self.linked},
            inverted=inverted,
            min_picks=self.settings.min_picks,
        )

    def problem(
        self, state: State, pairs: Sequence[Pair]
    ) -> tuple[list[ModelSpace], list[DataTerm], Solution]:
        """A state in the engine's terms."""
        settings, hypocentres = self.settings, state.location.hypocentres
        length = self.ray_length(state)
        shared = self.switches.smoothing_rule == "gain" and settings.smoothing is None
        p_weights, s_weights = (
            Regularisation(
                length,
                of_wave(settings.vertical_smoothing, wave),
                of_wave(settings.damping, wave),
                name,
            )
            for wave, name in enumerate((SMOOTHING, SMOOTHING if shared else S_SMOOTHING))
        )
        p_layers, s_layers = free_layers(state.prior.levels, self.layer_means(state))
        sizes = settings.station_terms
        if sizes is None:
            sizes = np.divide(state.notes.get("first_sigma", state.noise.sigma), 2)
        delays = station_delays(len(state.terms), sizes)
        events = (Events if self.links is None else LinkedEvents)(
            hypocentres, self.surface, reach=REACH * length, max_depth=settings.max_depth
        )
        spaces = [
            ModelSpace(
                p=p_weights.block(p, p_layers),
                s=s_weights.block(s, s_layers),
                delays=delays,
                events=events,
            )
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
        terms: list[DataTerm] = [term]
        linearisations = [term.at(model, state.location, state.noise)]
        if self.links is not None:
            terms.append(DifferentialTimes(self.links, term.anomalies))
            linearisations.append(terms[-1].linearise(model))
        start = Solution(
            model,
            linearisations,
            parameters=[np.append(own, others) for own in np.split(stored, ends[:-1])],
            iterations=len(state.notes["rows"]) - 1,
        )
        return spaces, terms, start
