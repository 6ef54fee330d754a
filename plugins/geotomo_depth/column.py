"""One cell's dispersion inverted for Vs with depth, by Gauss-Newton with a Gaussian prior."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from geotomo.forward import dispersion_curve, dispersion_kernels
from geotomo.inverse import (
    Block,
    DataTerm,
    Linearisation,
    ModelSpace,
    NoiseModel,
    Prior,
    Stepping,
    appraise,
    solve,
)
from geotomo.schema import CellStatus, layering
from geotomo.schema import quadratic_density as usual_density

LEAST_DATA = 3

_STEPPING = Stepping(progress=False)
_MAX_STEP = 0.3


@dataclass(frozen=True)
class Curve:
    """One wave and velocity type: its periods, and where they stand among a cell's data."""

    love: bool
    group: bool
    periods: np.ndarray
    rows: slice


@dataclass(frozen=True)
class Outcome:
    vs: np.ndarray
    vs_std: np.ndarray
    predicted: np.ndarray
    misfit: float
    status: CellStatus


@dataclass(frozen=True)
class Column:
    """What all cells share. The unknowns are ln Vs at `depths`, linear between them."""

    depths: np.ndarray
    curves: list[Curve]
    vp_vs: float
    spread: float
    smoothing: float

    @cached_property
    def _layers(self) -> tuple[np.ndarray, np.ndarray]:
        return layering(self.depths)

    @cached_property
    def _prior(self) -> Prior:
        """Its correlation length grows with depth, as resolution does."""
        position = np.log(self.depths - self.depths[0] + 3 * (self.depths[1] - self.depths[0]))
        apart = np.abs(position[:, None] - position) / self.smoothing
        # Matérn 3/2: smooth enough not to ring, and free to make a Moho steep.
        correlation = (1 + np.sqrt(3) * apart) * np.exp(-np.sqrt(3) * apart)
        root = np.linalg.cholesky(correlation + 1e-6 * np.eye(len(position)))
        return Prior(np.linalg.inv(self.spread * root), 1.0)

    def _stack(self, model: np.ndarray) -> tuple[np.ndarray, ...]:
        thickness, weights = self._layers
        vs = weights @ np.exp(model)
        return thickness, self.vp_vs * vs, vs, usual_density(self.vp_vs * vs)

    def forward(self, model: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data of a model, and its phase velocities, which start the next search."""
        stack = self._stack(model)
        phase, data = phase.copy(), np.empty(len(phase))
        for curve in self.curves:
            group = data[curve.rows] if curve.group else np.empty(0)
            dispersion_curve(*stack, curve.periods, curve.love, 0, phase[curve.rows], group)
            data[curve.rows] = group if curve.group else phase[curve.rows]
        return data, phase

    def jacobian(self, model: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """By ln Vs, with Vp and density following it."""
        stack, rows = self._stack(model), []
        by_vs = self.vp_vs * (usual_density(stack[1] + 0.5) - usual_density(stack[1] - 0.5))
        for curve in self.curves:
            vs, vp, density = dispersion_kernels(
                *stack, curve.periods, curve.love, 0, phase[curve.rows], curve.group
            )
            rows.append(vs + self.vp_vs * vp + by_vs * density)
        jacobian = np.concatenate(rows) @ self._layers[1] * np.exp(model)
        return np.where(np.isfinite(jacobian), jacobian, 0)

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Vs from the rule that a wave feels the rock at a third or so of its wavelength."""
        depth, speed = [], []
        for curve in self.curves:
            phase = data[curve.rows] * (1.12 if curve.group else 1)
            depth += list(phase * curve.periods / (4.5 if curve.love else 3))
            speed += list(phase * (1.04 if curve.love else 1.1))
        known = np.isfinite(speed)
        position, logs = np.log(np.array(depth)[known]), np.log(np.array(speed)[known])
        wanted = np.clip(
            np.log(self.depths - self.depths[0] + 1e-9), position.min(), position.max()
        )
        near = np.exp(-0.5 * ((wanted[:, None] - position) / 0.3) ** 2) + 1e-200
        # A slight gradient keeps Love waves trapped in even the flattest guess.
        return np.maximum.accumulate(near @ logs / near.sum(axis=1)) + np.linspace(
            -0.02, 0.02, len(wanted)
        )

    def invert(self, data: np.ndarray, error: np.ndarray, start: np.ndarray) -> Outcome:
        """`data` is NaN where unmeasured, and `start` where there is none."""
        known, nothing = np.isfinite(data), np.full(len(self.depths), np.nan)
        if known.sum() < LEAST_DATA:
            return Outcome(nothing, nothing, np.full(len(data), np.nan), np.nan, CellStatus.NO_DATA)
        prior = np.log(start) if np.isfinite(start).all() else self.first_guess(data)
        space = ModelSpace(ln_vs=Block(prior, self._prior, max_step=_MAX_STEP, constrain=_trapping))
        term = Dispersion(self, data, error)
        solution = solve(space, [term], start={"ln_vs": _trapping(prior)}, stepping=_STEPPING)
        predicted, _ = solution.linearisations[0].state
        status = CellStatus.SOLVED if solution.settled else CellStatus.NOT_CONVERGED
        if not np.isfinite(predicted[known]).all():
            status = CellStatus.MODE_LOST
        misfit = float(np.sqrt(np.nansum(((data - predicted) / error) ** 2) / known.sum()))
        vs = np.exp(solution.model["ln_vs"])
        return Outcome(vs, vs * appraise(solution).std["ln_vs"], predicted, misfit, status)


class Dispersion(DataTerm):
    """One cell's velocities, NaN where unmeasured, from the block `ln_vs`."""

    def __init__(self, column: Column, observed: np.ndarray, error: np.ndarray) -> None:
        known = np.isfinite(observed)
        self._column = column
        self._observed = np.where(known, observed, 0)
        self.noise = NoiseModel(np.where(known, error**-2.0, 0), stated=True, robust=False)

    def linearise(
        self, model: dict[str, np.ndarray], previous: Linearisation | None = None
    ) -> Linearisation:
        roots = np.full(len(self._observed), np.nan) if previous is None else previous.state[1]
        predicted, phase = self._column.forward(model["ln_vs"], roots)
        # A period at which the mode is lost counts as missed by a half.
        residual = np.where(np.isfinite(predicted), self._observed - predicted, self._observed / 2)
        jacobian = partial(self._jacobian, model["ln_vs"], phase)
        return Linearisation(residual, jacobian, (predicted, phase))

    def _jacobian(self, ln_vs: np.ndarray, phase: np.ndarray) -> dict[str, np.ndarray]:
        return {"ln_vs": self._column.jacobian(ln_vs, phase)}


def _trapping(model: np.ndarray) -> np.ndarray:
    """The model with a half-space that is not much slower than any layer, so that modes exist."""
    model = model.copy()
    model[-1] = max(model[-1], model.max() - 0.03)
    return model
