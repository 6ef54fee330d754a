"""The smooth profile about which the prior scatters its layers."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import OptimizeResult, approx_fprime, least_squares

from geotomo_transdimensional.layered.predicting import ELLIPTICITY, solve_model
from geotomo_transdimensional.layered.state import Target

NODES = np.linspace(0, 1, 5)
POSITIONS = np.linspace(0, 1, 65)
_LAYERS = 24
# Loose, so that the trend takes little more from the data than their scale and their slope.
_ERROR = 0.05
_USUAL_RISE = 0.4
_USUAL_BEND = 0.2
# Without some rise there are no Love waves.
_LEAST_RISE = 0.01
# A start's jumps are spread over this many positions. It is followed unless its misfit, as half
# the sum of squares, is so much greater than a plain trend's.
_START_BLUR = 2.0
_START_FAVOUR = 2.0


def layers_along(trend: np.ndarray, interfaces: np.ndarray) -> np.ndarray:
    """The model with these interfaces whose velocities are those of a trend."""
    bounds = np.concatenate([[0], interfaces, [1]])
    ln_vs = np.interp((bounds[1:] + bounds[:-1]) / 2, POSITIONS, trend)
    return np.concatenate([ln_vs, interfaces, [0.0]])


def fit_trend(target: Target, guess: np.ndarray, start: np.ndarray | None) -> np.ndarray:
    """ln Vs at the `POSITIONS` that roughly fits the velocities.

    It rises linearly between the `NODES`, at which `guess` is given. If that fits about as well,
    it is instead a `start` at the positions, with such a correction.
    """
    base = np.zeros(len(POSITIONS))
    steps = np.diff(guess, prepend=0)
    fit = _fit_steps(target, base, np.append(steps[0], np.maximum(steps[1:], 0.02)), _LEAST_RISE)
    if start is not None:
        shape = gaussian_filter1d(start, _START_BLUR, mode="nearest")
        shaped = _fit_steps(target, shape, np.zeros(len(NODES)), -np.inf)
        if shaped.cost < fit.cost + _START_FAVOUR:
            base, fit = shape, shaped
    trend = base + np.interp(POSITIONS, NODES, np.cumsum(fit.x))
    # Rounded, so that another machine's arithmetic gives the same prior.
    return np.clip(trend.round(2), *target.prior.ln_vs_range)


def _fit_steps(
    target: Target, base: np.ndarray, first: np.ndarray, least_rise: float
) -> OptimizeResult:
    """What to add to a base: a value at the first node, and its rise to each of the others."""
    data = target.data
    is_velocity = data.observables.kind != ELLIPTICITY
    interfaces = np.linspace(0, 1, _LAYERS + 1)[1:-1]

    def residuals(steps: np.ndarray) -> np.ndarray:
        model = layers_along(base + np.interp(POSITIONS, NODES, np.cumsum(steps)), interfaces)
        misfit = solve_model(target, model, np.full(len(is_velocity), np.nan)).residual
        # A mode's velocity tends to the half-space's as it is lost.
        misfit = np.where(np.isfinite(misfit), misfit, data.ln_value - model[_LAYERS - 1])
        rises = steps[1:]
        rough = [rises / _USUAL_RISE, np.diff(rises) / _USUAL_BEND]
        return np.concatenate([misfit[is_velocity] / _ERROR, *rough])

    def derivatives(steps: np.ndarray) -> np.ndarray:
        return approx_fprime(steps, residuals, 1e-3)

    least = np.append(-np.inf, np.full(len(NODES) - 1, least_rise))
    return least_squares(
        residuals, first, derivatives, (least, np.inf), loss="soft_l1", ftol=1e-3, max_nfev=30
    )
