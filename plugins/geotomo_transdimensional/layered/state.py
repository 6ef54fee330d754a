"""The arrays that the compiled steps read and write.

A model of k layers is one vector of 2k numbers: ln Vs of each layer, the positions of the k - 1
interfaces, and a standard normal number that sets Vp/Vs where that is unknown. A position runs
from 0 at the solid's surface to 1 at the deepest possible interface, evenly in ln(depth + offset).
"""

from typing import NamedTuple

import numpy as np

from geotomo.forward import ColumnPhysics, Observables

MOVES = ("update", "birth", "death", "swap")
UPDATE, BIRTH, DEATH, SWAP = range(4)
LEVEL, CORRELATION = range(2)


class Data(NamedTuple):
    """One entry a datum, with each curve's data together and in order of period."""

    observables: Observables
    ln_value: np.ndarray
    stated_variance: np.ndarray
    """Of `ln_value`; 0 where no error is stated."""
    noise_share: np.ndarray
    """The factor on the variance of the unknown noise: 1 over the datum's weight."""
    first: np.ndarray
    """Where each curve begins, and the last one ends."""


class Probes(NamedTuple):
    """The data at which kernels are computed. Those of the others are interpolated."""

    observables: Observables
    rows: np.ndarray
    weights: np.ndarray
    """Shaped (datum, probe)."""


class Prior(NamedTuple):
    """Tables are evenly spaced: `trend` over positions, and the others over `ln_vs_range`."""

    min_layers: int
    max_layers: int
    layer_cost: float
    """By how much each further layer lowers the log prior."""
    depth_offset: float
    ln_depth_range: float
    ln_vs_range: tuple[float, float]
    trend: np.ndarray
    """The mean of ln Vs."""
    spread_range: tuple[float, float]
    """Of the standard deviation of ln Vs about the trend."""
    least_ln_vs: np.ndarray
    """What any layer must reach, by the top layer's ln Vs. Empty if there is no such rule."""
    softness: np.ndarray
    """How far water can raise ln Vp/Vs, by ln Vs. Empty if Vp/Vs is known."""
    noise_range: np.ndarray
    """Shaped (curve, level or correlation, least or most)."""


class Target(NamedTuple):
    """The posterior. Without data, it is the prior."""

    physics: ColumnPhysics
    data: Data
    probes: Probes
    prior: Prior


class Point(NamedTuple):
    """A model with its residuals in ln value, its phase velocities and, if known, its Jacobian."""

    model: np.ndarray
    residual: np.ndarray
    roots: np.ndarray
    jacobian: np.ndarray


class Scales(NamedTuple):
    """The unknown noise, shaped (curve, level or correlation), and the prior's one `spread`."""

    noise: np.ndarray
    spread: np.ndarray
    power: float
    """That to which the likelihood is raised."""


class Replicas(NamedTuple):
    """A chain's state at each temperature, from the posterior's own up. Models are NaN-padded."""

    model: np.ndarray
    noise: np.ndarray
    spread: np.ndarray


class Draws(NamedTuple):
    """The kept states, a row each. Models are padded with NaN."""

    model: np.ndarray
    noise: np.ndarray
    spread: np.ndarray
    residual: np.ndarray
    log_likelihood: np.ndarray
