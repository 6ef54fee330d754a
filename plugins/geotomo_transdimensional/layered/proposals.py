"""Compiled: the Gaussian posterior of a linearised model, from which a step is proposed.

Dispersion is linear only near a model. So each step first draws a tether: a noisy copy of the
model, which then counts as data. Given the tether the posterior is narrow and nearly Gaussian.
Drawing from it moves every number at once, along the directions that the data leave open. The
tether is an auxiliary variable: it changes how the chain moves, and not what it samples.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo_transdimensional.layered.densities import (
    LN_ROOT_2PI,
    datum_error,
    layer_bounds,
    log_likelihood,
    log_prior,
    look_up,
)
from geotomo_transdimensional.layered.state import (
    CORRELATION,
    LEVEL,
    Data,
    Point,
    Prior,
    Scales,
    Target,
)


class Tether(NamedTuple):
    """Noisy values of a model's numbers, and 1 over their standard deviations.

    For a birth or a death they are those of the smaller model, in which `layer` is not split, and
    then the position of the interface that splits it.
    """

    values: np.ndarray
    stiffness: np.ndarray
    layer: int


class Gaussian(NamedTuple):
    """`root` is the precision's Cholesky factor, and `log_mass` the log of the integral."""

    mean: np.ndarray
    root: np.ndarray
    log_mass: float


@inner
def unsplit_index(index: int, count: int, layer: int) -> int:
    """Where a number of a model of `count` layers stands once `layer` is merged with the next.

    The interface between the two comes after all the others.
    """
    if index == count + layer:
        return 2 * count - 2
    return index - (index > layer) - (index > count + layer)


@compiled
def tether_matrix(model: np.ndarray, size: int, layer: int) -> np.ndarray:
    """What a tether of `size` values measures of a model: itself, or its merged form."""
    matrix = np.zeros((min(size, len(model)), len(model)))
    is_split = len(model) > size
    for index in range(len(model)):
        matrix[unsplit_index(index, len(model) // 2, layer) if is_split else index, index] = 1.0
    if is_split:
        top, middle = layer_bounds(model, layer)
        bottom = layer_bounds(model, layer + 1)[1]
        matrix[layer, layer] = (middle - top) / (bottom - top)
        matrix[layer, layer + 1] = (bottom - middle) / (bottom - top)
    return matrix


@inner
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@compiled
def log_density(target: Target, scales: Scales, tether: Tether, point: Point) -> float:
    """Of a model and its tether together."""
    total = log_prior(target.prior, point.model, scales.spread[0])
    total += scales.power * log_likelihood(target.data, point.residual, scales.noise)
    matrix = tether_matrix(point.model, len(tether.values), tether.layer)
    for row in range(len(matrix)):
        apart = (tether.values[row] - dot(matrix[row], point.model)) * tether.stiffness[row]
        total += log(tether.stiffness[row]) - LN_ROOT_2PI - apart**2 / 2
    return total


@inner
def _fill_data_rows(data: Data, scales: Scales, point: Point, rows: np.ndarray) -> None:
    """The whitened Jacobian, with the whitened residual in the last column."""
    size = len(point.model)
    noise = scales.noise
    for curve in range(len(noise)):
        first, end = data.first[curve], data.first[curve + 1]
        for at in range(first, end):
            weight = sqrt(scales.power) / datum_error(data, at, noise[curve, LEVEL])
            for index in range(size):
                rows[at, index] = weight * point.jacobian[at, index]
            rows[at, size] = weight * point.residual[at]
        correlation = noise[curve, CORRELATION]
        gain = 1 / sqrt(1 - correlation**2)
        for at in range(end - 1, first, -1):
            for index in range(size + 1):
                rows[at, index] = gain * (rows[at, index] - correlation * rows[at - 1, index])


@inner
def _fill_prior_rows(prior: Prior, spread: float, model: np.ndarray, rows: np.ndarray) -> None:
    """For each layer, a row for its velocity and one for its thickness; then one for Vp/Vs."""
    count = len(model) // 2
    for layer in range(count):
        top, bottom = layer_bounds(model, layer)
        mean, slope = look_up(prior.trend, (top + bottom) / 2)
        rows[layer, layer] = 1 / spread
        rows[layer, -1] = (mean - model[layer]) / spread
        rows[count + layer, -1] = 1.0
        for interface, sign in ((layer - 1, -1), (layer, 1)):
            if 0 <= interface < count - 1:
                rows[layer, count + interface] = -slope / (2 * spread)
                rows[count + layer, count + interface] = sign / (bottom - top)
    rows[2 * count, -2] = 1.0
    rows[2 * count, -1] = -model[-1]


@inner
def _add_row(source: np.ndarray, factor: float, total: np.ndarray, first: int) -> None:
    # Unsigned indices spare the test for a negative one.
    for at in range(np.uint64(first), np.uint64(len(source))):
        total[at] += factor * source[at]


@inner
def _factorise(rows: np.ndarray, root: np.ndarray) -> None:
    """Fill the upper Cholesky factor of the normal equations. Their right side is its last column.

    LAPACK would take longer to call than this takes to run.
    """
    size = len(root)
    for row in range(len(rows)):
        for index in range(size):
            if rows[row, index] != 0:
                _add_row(rows[row], rows[row, index], root[index], index)
    for index in range(size):
        scale = 1 / np.sqrt(root[index, index])
        for other in range(index, size + 1):
            root[index, other] *= scale
        for below in range(index + 1, size):
            _add_row(root[index], -root[index, below], root[below], below)


@inner
def _solve_upper(root: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(values) - 1, -1, -1):
        for other in range(index + 1, len(values)):
            values[index] -= root[index, other] * values[other]
        values[index] /= root[index, index]


@compiled
def fit_gaussian(target: Target, scales: Scales, tether: Tether, point: Point) -> Gaussian:
    """The posterior given a tether, if the data were linear about a point."""
    model = point.model
    size = len(model)
    matrix = tether_matrix(model, len(tether.values), tether.layer)
    data_rows = len(point.residual)
    rows = np.zeros((len(matrix) + data_rows + size + 1, size + 1))
    for row in range(len(matrix)):
        for index in range(size):
            rows[row, index] = tether.stiffness[row] * matrix[row, index]
        rows[row, size] = tether.stiffness[row] * (tether.values[row] - dot(matrix[row], model))
    _fill_data_rows(target.data, scales, point, rows[len(matrix) :])
    _fill_prior_rows(target.prior, scales.spread[0], model, rows[len(matrix) + data_rows :])
    root = np.zeros((size, size + 1))
    _factorise(rows, root)

    mean = np.empty(size)
    log_mass = log_density(target, scales, tether, point)
    for index in range(size):
        mean[index] = root[index, size]
        log_mass += mean[index] ** 2 / 2 - log(root[index, index]) + LN_ROOT_2PI
    _solve_upper(root, mean)
    for index in range(size):
        mean[index] += model[index]
    return Gaussian(mean, root, log_mass)


@compiled
def draw_model(gaussian: Gaussian) -> np.ndarray:
    model = np.empty(len(gaussian.mean))
    for index in range(len(model)):
        model[index] = np.random.standard_normal()
    _solve_upper(gaussian.root, model)
    for index in range(len(model)):
        model[index] += gaussian.mean[index]
    return model


@inner
def log_proposal(gaussian: Gaussian, model: np.ndarray) -> float:
    total = 0.0
    for index in range(len(model)):
        whitened = 0.0
        for other in range(index, len(model)):
            whitened += gaussian.root[index, other] * (model[other] - gaussian.mean[other])
        total += log(gaussian.root[index, index]) - LN_ROOT_2PI - whitened**2 / 2
    return total
