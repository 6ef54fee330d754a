"""The posterior of one site, with every prior that is not given made from its data."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from geotomo import GeotomoError
from geotomo.forward import ColumnPhysics, Observables
from geotomo.geometry import EARTH_RADIUS
from geotomo.schema import brocher_vp
from geotomo_transdimensional.ground import USUAL_VP_VS, check_rock
from geotomo_transdimensional.layered.predicting import ELLIPTICITY, GROUP, PHASE
from geotomo_transdimensional.layered.state import Data, Prior, Probes, Target
from geotomo_transdimensional.layered.trend import NODES, POSITIONS, fit_trend

LAYER_RANGE = (1, 20)
LAYER_COST = 0.5
NOISE_RANGE = (0.005, 0.2)
ELLIPTICITY_NOISE_RANGE = (0.02, 0.6)
SPREAD_RANGE = (0.1, 0.7)
_MANTLE_VS = 5.3
_SEA_FLOOR_DETAIL = 6
_GROUP_TO_PHASE = 1.15
# Errors may stay correlated over this much of ln period, as a narrow-band filter makes them.
_CORRELATED_BAND = 0.3
_MAX_CORRELATION = 0.98
# The least step in ln period between computed kernels.
_PROBE_SPACING = {PHASE: 0.25, GROUP: 0.15, ELLIPTICITY: 0.0}
_TABULATED = 513
_KINDS = {PHASE: "phase", GROUP: "group", ELLIPTICITY: "ellipticity"}


@dataclass(frozen=True)
class Measured:
    """One entry a datum: velocities in km/s or ln H/V, and their relative errors, 0 if unstated."""

    observables: Observables
    ln_value: np.ndarray
    error: np.ndarray
    weight: np.ndarray

    @property
    def is_velocity(self) -> np.ndarray:
        return self.observables.kind != ELLIPTICITY

    @property
    def phase_velocities(self) -> np.ndarray:
        """Roughly, for each velocity."""
        factor = np.where(self.observables.kind == GROUP, _GROUP_TO_PHASE, 1)
        return (np.exp(self.ln_value) * factor)[self.is_velocity]

    @property
    def wavelengths(self) -> np.ndarray:
        """In km, for each velocity."""
        return self.phase_velocities * self.observables.period[self.is_velocity]

    @property
    def reach(self) -> float:
        """The depth, km, below which the data say little. Overtones go deeper."""
        modes = self.observables.mode[self.is_velocity]
        return float(np.max(self.wavelengths * (1 + modes / 2)) / 2)

    @property
    def first(self) -> np.ndarray:
        """Where each curve begins, and the last one ends."""
        _, love, mode, kind = self.observables
        starts = np.flatnonzero(np.diff([love, mode, kind], prepend=-1).any(axis=0))
        return np.append(starts, len(mode))

    @property
    def curve_names(self) -> list[str]:
        """Such as "Rayleigh phase" or "Love group, mode 1"."""
        _, love, mode, kind = self.observables
        return [
            f"{'Love' if love[at] else 'Rayleigh'} {_KINDS[kind[at]]}"
            + f", mode {mode[at]}" * bool(mode[at])
            for at in self.first[:-1]
        ]


@dataclass(frozen=True)
class LayerPriors:
    """The (least, most) of each prior, or None to make it from the data."""

    layers: tuple[int, int] | None = None
    velocity: np.ndarray | None = None
    noise: np.ndarray | None = None
    correlation: np.ndarray | None = None
    least_vs: Callable[[np.ndarray], np.ndarray] | None = None
    free_ratio: bool = False
    """Whether Vp/Vs is unknown, and sampled."""


def pose_target(
    measured: Measured,
    physics: ColumnPhysics,
    priors: LayerPriors,
    *,
    bottom: float,
    start: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Target:
    """The posterior of layers down to at least `bottom` km.

    `start` gives Vs by depth, whose shape the prior's trend may follow.
    """
    data = Data(
        observables=measured.observables,
        ln_value=measured.ln_value,
        stated_variance=measured.error**2,
        noise_share=1 / measured.weight,
        first=measured.first,
    )
    prior = _prior(measured, priors, bottom, physics.water_depth)
    check_rock(physics, *np.exp(prior.ln_vs_range))
    target = Target(physics, data, _probes(data), prior)
    guess = _rule_of_thumb(measured, depths_of(prior, NODES))
    shape = None if start is None else np.log(start(depths_of(prior, POSITIONS)))
    return target._replace(prior=prior._replace(trend=fit_trend(target, guess, shape)))


def without_data(target: Target) -> Target:
    """The prior alone, with each curve's noise."""
    none = Observables(*(values[:0].copy() for values in target.data.observables))
    data = Data(none, np.empty(0), np.empty(0), np.empty(0), np.zeros_like(target.data.first))
    return target._replace(data=data, probes=Probes(none, np.empty(0, np.int64), np.empty((0, 0))))


def depths_of(prior: Prior, positions: np.ndarray) -> np.ndarray:
    """In km below the solid's surface."""
    return prior.depth_offset * np.expm1(positions * prior.ln_depth_range)


def _prior(measured: Measured, priors: LayerPriors, bottom: float, water_depth: float) -> Prior:
    """Without its trend."""
    speeds = measured.phase_velocities
    limits = (0.3 * speeds.min(), max(_MANTLE_VS, 1.2 * speeds.max()))
    slowest, fastest = limits if priors.velocity is None else priors.velocity
    vs = np.geomspace(slowest, fastest, _TABULATED)
    offset = float(measured.wavelengths.min() / 5)
    if water_depth:
        # Soft sediment on a sea floor matters even if it is far thinner than a wavelength.
        offset /= _SEA_FLOOR_DETAIL
    deepest = min(max(2 * measured.reach, 1.2 * bottom), EARTH_RADIUS / 2)
    least_ln_vs = softness = np.empty(0)
    if priors.least_vs is not None:
        least = np.broadcast_to(np.asarray(priors.least_vs(vs), float), vs.shape)
        if not (least[:-1] < fastest).any():
            raise GeotomoError(
                "the low_velocity rule forbids even a model whose Vs rises with depth"
            )
        least_ln_vs = np.log(np.maximum(least, slowest / 2))
    if priors.free_ratio:
        rise = np.log(brocher_vp(vs) / vs / USUAL_VP_VS)
        softness = np.minimum.accumulate(np.maximum(rise, 0))
    min_layers, max_layers = priors.layers or LAYER_RANGE
    return Prior(
        min_layers=min_layers,
        max_layers=max_layers,
        layer_cost=LAYER_COST,
        depth_offset=offset,
        ln_depth_range=float(np.log1p(deepest / offset)),
        ln_vs_range=(float(np.log(slowest)), float(np.log(fastest))),
        trend=np.zeros(len(NODES)),
        spread_range=SPREAD_RANGE,
        least_ln_vs=least_ln_vs,
        softness=softness,
        noise_range=np.array(
            [_noise_range(measured, priors, slice(*ends)) for ends in pairwise(measured.first)]
        ),
    )


def _noise_range(measured: Measured, priors: LayerPriors, rows: slice) -> np.ndarray:
    """The (least, most) of one curve's noise, and of its correlation between neighbours."""
    level = np.array(NOISE_RANGE if priors.noise is None else priors.noise, float)
    if not measured.is_velocity[rows].all():
        level = np.array(ELLIPTICITY_NOISE_RANGE)
    elif not level.any() and not measured.error[rows].all():
        raise GeotomoError("noise_a can be 0 only if every velocity has a velocity_std")
    # Noise changes by factors, so it never reaches 0.
    level[0] = level[0] or min(NOISE_RANGE[0], level[1] / 10)
    correlation = priors.correlation
    if correlation is None:
        ln_periods = np.log(measured.observables.period[rows])
        spacing = np.ptp(ln_periods) / (len(ln_periods) - 1) if len(ln_periods) > 1 else np.inf
        correlation = np.array([0, min(np.exp(-spacing / _CORRELATED_BAND), _MAX_CORRELATION)])
    return np.array([level, correlation])


def _probes(data: Data) -> Probes:
    observables = data.observables
    ln_periods = np.log(observables.period)
    rows: list[int] = []
    columns = []
    for first, end in pairwise(data.first):
        chosen = [first]
        for at in range(first + 1, end):
            spacing = 0 if at == end - 1 else _PROBE_SPACING[observables.kind[at]]
            if ln_periods[at] - ln_periods[chosen[-1]] > spacing:
                chosen.append(at)
        for unit in np.eye(len(chosen)):
            columns.append(np.zeros(len(ln_periods)))
            columns[-1][first:end] = np.interp(ln_periods[first:end], ln_periods[chosen], unit)
        rows += chosen
    return Probes(
        observables=Observables(*(values[rows] for values in observables)),
        rows=np.array(rows, np.int64),
        weights=np.column_stack(columns),
    )


def _rule_of_thumb(measured: Measured, depths: np.ndarray) -> np.ndarray:
    """ln Vs, if the lowest mode feels the rock at a third of its wavelength."""
    modes = measured.observables.mode[measured.is_velocity]
    lowest = np.flatnonzero(modes == modes.min())
    order = lowest[np.argsort(measured.wavelengths[lowest])]
    speeds = np.maximum.accumulate(1.1 * measured.phase_velocities[order])
    return np.log(np.interp(depths, measured.wavelengths[order] / 3, speeds))
