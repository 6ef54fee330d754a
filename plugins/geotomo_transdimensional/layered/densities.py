"""Compiled: the prior and the likelihood of a layered model."""

from math import erf, inf, lgamma, log, pi, sqrt

import numpy as np

from geotomo.compiled import inner
from geotomo_transdimensional.layered.state import CORRELATION, LEVEL, Data, Prior

LN_ROOT_2PI = log(2 * pi) / 2
# Thinner layers than this share of the positions would cost the solver its precision.
_THINNEST = 1e-5


@inner
def look_up(table: np.ndarray, share: float) -> tuple[float, float]:
    """The value and the slope of an evenly spaced table, at a share of its range."""
    steps = len(table) - 1
    low = min(max(int(share * steps), 0), steps - 1)
    rise = table[low + 1] - table[low]
    return table[low] + (share * steps - low) * rise, rise * steps


@inner
def layer_bounds(model: np.ndarray, layer: int) -> tuple[float, float]:
    """The positions of a layer's top and bottom."""
    count = len(model) // 2
    top = model[count + layer - 1] if layer > 0 else 0.0
    return top, model[count + layer] if layer < count - 1 else 1.0


@inner
def is_allowed(prior: Prior, model: np.ndarray) -> bool:
    """Whether a model's interfaces are in order, and its velocities within the prior."""
    slowest, fastest = prior.ln_vs_range
    least = -inf
    if len(prior.least_ln_vs) and slowest <= model[0] <= fastest:
        least = look_up(prior.least_ln_vs, (model[0] - slowest) / (fastest - slowest))[0]
    for layer in range(len(model) // 2):
        top, bottom = layer_bounds(model, layer)
        if not (bottom - top > _THINNEST and slowest <= model[layer] <= fastest):
            return False
        if layer > 0 and model[layer] < least:
            return False
    return True


@inner
def log_prior(prior: Prior, model: np.ndarray, spread: float) -> float:
    """Of an allowed model. It is normalised for each number of layers, but for their cost.

    Interfaces are every second one of uniform points (Green, 1995), which makes slivers rare.
    """
    count = len(model) // 2
    slowest, fastest = prior.ln_vs_range
    total = lgamma(2 * count) - model[-1] ** 2 / 2 - (count + 1) * LN_ROOT_2PI
    total -= prior.layer_cost * count
    width = sqrt(2) * spread
    for layer in range(count):
        top, bottom = layer_bounds(model, layer)
        mean = look_up(prior.trend, (top + bottom) / 2)[0]
        inside = (erf((fastest - mean) / width) - erf((slowest - mean) / width)) / 2
        total += log((bottom - top) / (spread * inside)) - ((model[layer] - mean) / width) ** 2
    return total


@inner
def datum_error(data: Data, at: int, level: float) -> float:
    return sqrt(data.stated_variance[at] + data.noise_share[at] * level**2)


@inner
def curve_log_likelihood(data: Data, residual: np.ndarray, noise: np.ndarray, curve: int) -> float:
    """Gaussian, with errors whose correlation falls by one factor from each period to the next."""
    correlation = noise[curve, CORRELATION]
    total = 0.0
    previous = 0.0
    fresh = 1.0
    for at in range(data.first[curve], data.first[curve + 1]):
        error = datum_error(data, at, noise[curve, LEVEL])
        scaled = residual[at] / error
        total -= ((scaled - correlation * previous) / fresh) ** 2 / 2
        total -= log(error * fresh) + LN_ROOT_2PI
        previous = scaled
        fresh = sqrt(1 - correlation**2)
    return total


@inner
def log_likelihood(data: Data, residual: np.ndarray, noise: np.ndarray) -> float:
    total = 0.0
    for curve in range(len(noise)):
        total += curve_log_likelihood(data, residual, noise, curve)
    return total
