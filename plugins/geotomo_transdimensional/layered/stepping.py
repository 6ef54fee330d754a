"""Compiled: reversible-jump steps among layered models.

Every move draws all of a model's numbers together, so the other layers make up for a birth or a
death. Two cheap tests drop hopeless proposals early. Their probabilities each way enter the
acceptance ratio, so the posterior is exact (delayed acceptance; Christen and Fox, 2005).
"""

from math import exp, inf, isnan, log, nan, sqrt

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo_transdimensional.layered.densities import (
    curve_log_likelihood,
    datum_error,
    is_allowed,
    layer_bounds,
    log_likelihood,
    log_prior,
)
from geotomo_transdimensional.layered.predicting import PHASE, differentiate, solve_model
from geotomo_transdimensional.layered.proposals import (
    Gaussian,
    Tether,
    dot,
    draw_model,
    fit_gaussian,
    log_density,
    log_proposal,
    tether_matrix,
    unsplit_index,
)
from geotomo_transdimensional.layered.state import (
    BIRTH,
    CORRELATION,
    DEATH,
    LEVEL,
    SWAP,
    UPDATE,
    Data,
    Draws,
    Point,
    Replicas,
    Scales,
    Target,
)
from geotomo_transdimensional.state import ACCEPTED, EVALUATED, PROPOSED

_OUTSIDE, _REJECTED, _ACCEPTED = range(3)
# Some proposals pass whatever the linearisation says, so that a poor one cannot trap a chain.
_MIN_PROBABILITY = 0.03
# By how much the log likelihood may fall short of its linear estimate, and still always pass.
_MARGIN = 1.5
# These set only the speed. For 5 layers and 25 data of 1%, ln Vs has a slack of 0.08 or 0.04.
_UPDATE_SLACK = 11.0
_JUMP_SLACK = 5.5
# The slack of ln depth and of the number that sets Vp/Vs, over that of ln Vs.
_DEPTH_SLACK = 1.2
_WETNESS_SLACK = 6.0
# Some tethers are much tighter, so that a chain also moves where the data are far from linear.
_TIGHT_SHARE = 0.15
_INTERFACE_STIFFNESS = 1e4


@compiled
def take_steps(
    target: Target,
    replicas: Replicas,
    powers: np.ndarray,
    keep: np.ndarray,
    draws: Draws,
    tallies: np.ndarray,
    seed: int,
) -> None:
    """A step of each replica for each entry of `keep`. `replicas`, `draws` and `tallies` change.

    Each replica raises the likelihood to its own power, and neighbours may swap their states
    (parallel tempering). Only the first, whose power is 1, is kept and counted.
    """
    np.random.seed(seed)
    points = [_solve_padded(target, replicas.model[at]) for at in range(len(powers))]
    kept = 0
    for step, is_kept in enumerate(keep):
        for at, power in enumerate(powers):
            scales = Scales(replicas.noise[at], replicas.spread[at], power)
            move = int(SWAP * np.random.random())
            point = points[at] if move == BIRTH else differentiate(target, points[at])
            points[at], outcome = _change_layers(target, scales, point, move)
            _change_scales(target, scales, points[at])
            if at == 0:
                _count(tallies, move, outcome)
        for at in range(step % 2, len(powers) - 1, 2):
            colder = log_likelihood(target.data, points[at].residual, replicas.noise[at])
            hotter = log_likelihood(target.data, points[at + 1].residual, replicas.noise[at + 1])
            is_swapped = _log_uniform() < (powers[at] - powers[at + 1]) * (hotter - colder)
            _count(tallies, SWAP, _ACCEPTED if is_swapped else _REJECTED)
            if is_swapped:
                points[at], points[at + 1] = points[at + 1], points[at]
                _swap_scales(replicas, at)
        if is_kept:
            _keep(target.data, replicas, points[0], draws, kept)
            kept += 1
    for at, point in enumerate(points):
        for index in range(replicas.model.shape[1]):
            replicas.model[at, index] = point.model[index] if index < len(point.model) else nan


@compiled
def _solve_padded(target: Target, padded: np.ndarray) -> Point:
    size = 0
    while size < len(padded) and not isnan(padded[size]):
        size += 1
    return solve_model(target, padded[:size].copy(), np.full(len(target.data.ln_value), nan))


@inner
def _count(tallies: np.ndarray, move: int, outcome: int) -> None:
    tallies[move, PROPOSED] += 1
    tallies[move, EVALUATED] += outcome != _OUTSIDE
    tallies[move, ACCEPTED] += outcome == _ACCEPTED


@inner
def _swap_scales(replicas: Replicas, at: int) -> None:
    _, noise, spread = replicas
    spread[at, 0], spread[at + 1, 0] = spread[at + 1, 0], spread[at, 0]
    for curve in range(noise.shape[1]):
        for which in (LEVEL, CORRELATION):
            colder = noise[at, curve, which]
            noise[at, curve, which] = noise[at + 1, curve, which]
            noise[at + 1, curve, which] = colder


@inner
def _log_uniform() -> float:
    return log(1 - np.random.random())


@inner
def _keep(data: Data, replicas: Replicas, point: Point, draws: Draws, row: int) -> None:
    scales = Scales(replicas.noise[0], replicas.spread[0], 1.0)
    for index, value in enumerate(point.model):
        draws.model[row, index] = value
    for at, value in enumerate(point.residual):
        draws.residual[row, at] = value
    for curve in range(len(scales.noise)):
        for which in (LEVEL, CORRELATION):
            draws.noise[row, curve, which] = scales.noise[curve, which]
    draws.spread[row] = scales.spread[0]
    draws.log_likelihood[row] = log_likelihood(data, point.residual, scales.noise)


@inner
def _random_step() -> float:
    """Symmetric, and of mixed size, since scales differ greatly in how well they are known."""
    return np.random.standard_normal() * exp(-3 * np.random.random())


@inner
def _change_scales(target: Target, scales: Scales, point: Point) -> None:
    """Metropolis steps in each curve's noise, and in the prior's spread."""
    noise = scales.noise
    for curve in range(len(noise)):
        before = curve_log_likelihood(target.data, point.residual, noise, curve)
        for which in (LEVEL, CORRELATION):
            old = noise[curve, which]
            new = old * exp(_random_step()) if which == LEVEL else old + _random_step()
            limits = target.prior.noise_range[curve, which]
            if not limits[0] <= new <= limits[1]:
                continue
            noise[curve, which] = new
            after = curve_log_likelihood(target.data, point.residual, noise, curve)
            if _log_uniform() < scales.power * (after - before):
                before = after
            else:
                noise[curve, which] = old
    old = scales.spread[0]
    new = old * exp(_random_step())
    if target.prior.spread_range[0] <= new <= target.prior.spread_range[1]:
        before = log_prior(target.prior, point.model, old)
        if _log_uniform() < log_prior(target.prior, point.model, new) - before:
            scales.spread[0] = new


@inner
def _find_layer(model: np.ndarray, position: float) -> int:
    """The layer that holds a position; -1 if none does."""
    for layer in range(len(model) // 2):
        top, bottom = layer_bounds(model, layer)
        if top < position < bottom:
            return layer
    return -1


@compiled
def _draw_tether(target: Target, scales: Scales, model: np.ndarray, move: int) -> Tether:
    """Its slack is random, and grows with the noise, which hides the linearisation's error."""
    count = len(model) // 2 - (move == DEATH)
    size = 2 * count + (move != UPDATE)
    data = target.data
    precision = 1.0
    for curve in range(len(scales.noise)):
        for at in range(data.first[curve], data.first[curve + 1]):
            precision += scales.power * datum_error(data, at, scales.noise[curve, LEVEL]) ** -2
    slack = (_UPDATE_SLACK if move == UPDATE else _JUMP_SLACK) / (count + 1) / sqrt(sqrt(precision))
    slack *= exp(0.5 * np.random.standard_normal())
    if np.random.random() < _TIGHT_SHARE:
        slack *= exp(-3 * np.random.random())
    stiffness = np.full(size, _INTERFACE_STIFFNESS)
    for index in range(2 * count):
        usual = 1.0 if index < count else _DEPTH_SLACK / target.prior.ln_depth_range
        usual = _WETNESS_SLACK if index == 2 * count - 1 else usual
        stiffness[index] = exp(0.3 * np.random.standard_normal()) / (slack * usual)

    values = np.empty(size)
    layer = -1
    if move == BIRTH:
        values[-1] = np.random.random()
        layer = _find_layer(model, values[-1])
    elif move == DEATH:
        layer = int(count * np.random.random())
    matrix = tether_matrix(model, size, layer)
    for row in range(len(matrix)):
        values[row] = dot(matrix[row], model) + np.random.standard_normal() / stiffness[row]
    return Tether(values, stiffness, layer)


@compiled
def _linearise(target: Target, point: Point, tether: Tether, move: int) -> tuple[Point, Point]:
    """Points about which to linearise: one with the model's layers, and one with the move's."""
    if move == UPDATE:
        point = differentiate(target, point)
        return point, point
    layer = tether.layer
    count = len(point.model) // 2 + (move == BIRTH)
    merged = point.model
    if move == DEATH:
        matrix = tether_matrix(point.model, len(tether.values), layer)
        merged = np.empty(2 * count - 2)
        for index in range(len(merged)):
            merged[index] = dot(matrix[index], point.model)
    # The merged model once more, as two layers of one velocity.
    split = np.empty(2 * count)
    split[count + layer] = tether.values[-1] if move == BIRTH else point.model[count + layer]
    for index in range(len(split)):
        if index != count + layer:
            split[index] = merged[unsplit_index(index, count, layer)]
    larger = Point(split, point.residual, point.roots, np.empty((0, 0))) if move == BIRTH else point
    larger = differentiate(target, larger)

    jacobian = np.zeros((len(point.residual), len(merged)))
    for index in range(len(split)):
        if index != count + layer:
            column = unsplit_index(index, count, layer)
            for at in range(len(jacobian)):
                jacobian[at, column] += larger.jacobian[at, index]
    smaller = Point(merged, _extrapolate(larger, split), point.roots, jacobian)
    return (smaller, larger) if move == BIRTH else (larger, smaller)


@compiled
def _extrapolate(point: Point, model: np.ndarray) -> np.ndarray:
    """The residuals of a model, if the data were linear about a point."""
    residual = np.empty(len(point.residual))
    for at in range(len(residual)):
        change = dot(point.jacobian[at], model) - dot(point.jacobian[at], point.model)
        residual[at] = point.residual[at] - change
    return residual


@inner
def _pass_probability(log_ratio: float) -> float:
    return min(max(log_ratio, log(_MIN_PROBABILITY)), 0.0)


@compiled
def _plan_move(
    target: Target, scales: Scales, point: Point, tether: Tether, move: int
) -> tuple[Point, Gaussian, float]:
    """A move's linearisation, its proposal, and the log probability of the first test.

    That test is the acceptance ratio of a birth or a death, if the data were linear.
    """
    here, there = _linearise(target, point, tether, move)
    proposal = fit_gaussian(target, scales, tether, there)
    if move == UPDATE:
        return there, proposal, 0.0
    ratio = proposal.log_mass - fit_gaussian(target, scales, tether, here).log_mass
    return there, proposal, _pass_probability(ratio + _log_choice(tether, move))


@inner
def _log_choice(tether: Tether, move: int) -> float:
    """The reverse move's chance to choose this interface, over this move's."""
    interfaces = len(tether.values) // 2
    return log(interfaces) * ((move == DEATH) - (move == BIRTH))


@compiled
def _second_test(data: Data, scales: Scales, linear: np.ndarray, exact: np.ndarray) -> float:
    """Its log probability, which is low where the linear residuals were far too hopeful."""
    hoped = log_likelihood(data, linear, scales.noise)
    surprise = scales.power * (log_likelihood(data, exact, scales.noise) - hoped)
    return _pass_probability(surprise + _MARGIN)


@compiled
def _change_layers(target: Target, scales: Scales, point: Point, move: int) -> tuple[Point, int]:
    """The next point. A proposal outside the prior is rejected, never redrawn."""
    data, prior = target.data, target.prior
    count = len(point.model) // 2 + (move == BIRTH) - (move == DEATH)
    if not prior.min_layers <= count <= prior.max_layers:
        return point, _OUTSIDE
    tether = _draw_tether(target, scales, point.model, move)
    if move == BIRTH and tether.layer < 0:
        return point, _OUTSIDE
    there, proposal, first_test = _plan_move(target, scales, point, tether, move)
    if not _log_uniform() <= first_test:
        return point, _REJECTED
    model = draw_model(proposal)
    # A birth must be able to undo a death.
    undoable = move != DEATH or _find_layer(model, tether.values[-1]) == tether.layer
    if not (undoable and is_allowed(prior, model)):
        return point, _OUTSIDE

    linear = _extrapolate(there, model)
    roots = np.empty(len(linear))
    for at in range(len(roots)):
        is_phase = data.observables.kind[at] == PHASE
        roots[at] = exp(data.ln_value[at] - linear[at]) if is_phase else point.roots[at]
    proposed = solve_model(target, model, roots)
    if not dot(proposed.residual, proposed.residual) < inf:
        return point, _OUTSIDE
    second_test = _second_test(data, scales, linear, proposed.residual)
    if not _log_uniform() <= second_test:
        return point, _REJECTED

    if move != DEATH:
        proposed = differentiate(target, proposed)
    undoing = BIRTH if move == DEATH else DEATH if move == BIRTH else UPDATE
    back, reverse, log_ratio = _plan_move(target, scales, proposed, tether, undoing)
    log_ratio += _second_test(data, scales, _extrapolate(back, point.model), point.residual)
    log_ratio += log_density(target, scales, tether, proposed) + log_proposal(reverse, point.model)
    log_ratio -= log_density(target, scales, tether, point) + log_proposal(proposal, model)
    log_ratio += _log_choice(tether, move) - first_test - second_test
    return (proposed, _ACCEPTED) if _log_uniform() < log_ratio else (point, _REJECTED)
