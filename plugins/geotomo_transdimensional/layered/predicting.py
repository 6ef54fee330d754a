"""Compiled: a model's layers, residuals and Jacobian, through the shared column."""

from math import exp, expm1, log

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward import Layers, column_kernels, column_values
from geotomo_transdimensional.ground import USUAL_VP_VS
from geotomo_transdimensional.layered.densities import layer_bounds, look_up
from geotomo_transdimensional.layered.state import Point, Prior, Target

PHASE, GROUP, ELLIPTICITY = range(3)
_BY_VS, _BY_VP, _BY_TOP = range(3)
# The standard deviation of ln Vp/Vs in rock, and the most by which soil exceeds Brocher's rise.
_ROCK_SCATTER = 0.04
_WETTEST = 1.2


@inner
def depth_at(prior: Prior, position: float) -> float:
    return prior.depth_offset * expm1(position * prior.ln_depth_range)


@inner
def _ln_ratio(prior: Prior, ln_vs: float, wetness: float) -> tuple[float, float, float]:
    """ln Vp/Vs where it is unknown, and its derivatives by ln Vs and by `wetness`.

    Half of all columns are about as dry as rock. In the others, soft layers are partly or wholly
    saturated.
    """
    slowest, fastest = prior.ln_vs_range
    softness, slope = look_up(prior.softness, (ln_vs - slowest) / (fastest - slowest))
    wet = max(wetness, 0.0)
    dryness = exp(-(wet**2))
    saturation = _WETTEST * (1 - dryness)
    return (
        log(USUAL_VP_VS) + _ROCK_SCATTER * wetness + softness * saturation,
        slope / (fastest - slowest) * saturation,
        _ROCK_SCATTER + softness * _WETTEST * 2 * wet * dryness,
    )


@compiled
def build_layers(prior: Prior, model: np.ndarray) -> Layers:
    count = len(model) // 2
    thickness = np.zeros(count)
    vs = np.empty(count)
    vp_vs = np.empty(count if len(prior.softness) else 0)
    for layer in range(count):
        top, bottom = layer_bounds(model, layer)
        if layer < count - 1:
            thickness[layer] = depth_at(prior, bottom) - depth_at(prior, top)
        vs[layer] = exp(model[layer])
        if len(vp_vs):
            vp_vs[layer] = exp(_ln_ratio(prior, model[layer], model[-1])[0])
    return Layers(thickness, vs, vp_vs, np.empty(0))


@compiled
def solve_model(target: Target, model: np.ndarray, roots: np.ndarray) -> Point:
    """The residuals, NaN where a mode is missing. `roots` are a first guess, and are replaced."""
    data = target.data
    residual = np.empty(len(roots))
    layers = build_layers(target.prior, model)
    column_values(target.physics, layers, data.observables, roots, residual)
    for at, value in enumerate(residual):
        is_logarithm = data.observables.kind[at] == ELLIPTICITY
        residual[at] = data.ln_value[at] - (value if is_logarithm else log(value))
    return Point(model, residual, roots, np.empty((0, 0)))


@compiled
def differentiate(target: Target, point: Point) -> Point:
    """The point with its Jacobian. Only proposals use that, so it need not be exact."""
    if point.jacobian.shape[1]:
        return point
    physics, data, probes, prior = target
    model = point.model
    count = len(model) // 2
    roots = np.empty(len(probes.rows))
    for probe, at in enumerate(probes.rows):
        roots[probe] = point.roots[at]
    free_ratio = len(prior.softness) > 0
    layers = build_layers(prior, model)
    kernels = column_kernels(physics, layers, probes.observables, roots, free_ratio, count > 1)

    probed = np.zeros((len(roots), len(model)))
    for layer in range(count):
        by_vs = by_wetness = 0.0
        if free_ratio:
            _, by_vs, by_wetness = _ln_ratio(prior, model[layer], model[-1])
        top = depth_at(prior, layer_bounds(model, layer)[0])
        for probe in range(len(roots)):
            by_vp = kernels[_BY_VP, probe, layer]
            probed[probe, layer] = kernels[_BY_VS, probe, layer] + by_vs * by_vp
            probed[probe, -1] += by_wetness * by_vp
            if layer:
                deeper = (top + prior.depth_offset) * prior.ln_depth_range
                probed[probe, count + layer - 1] = kernels[_BY_TOP, probe, layer] * deeper

    jacobian = np.zeros((len(point.roots), len(model)))
    for probe, row in enumerate(probes.rows):
        is_logarithm = data.observables.kind[row] == ELLIPTICITY
        scale = 1.0 if is_logarithm else exp(point.residual[row] - data.ln_value[row])
        for at in range(len(jacobian)):
            if probes.weights[at, probe]:
                for which in range(len(model)):
                    jacobian[at, which] += probes.weights[at, probe] * scale * probed[probe, which]
    return Point(model, point.residual, point.roots, jacobian)
