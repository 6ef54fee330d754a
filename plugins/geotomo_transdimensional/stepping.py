"""Compiled: reversible-jump proposals, and whether each is accepted."""

from math import exp, inf, log, pi, sqrt

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo_transdimensional.columns import Physics
from geotomo_transdimensional.delayed_acceptance import (
    commit_estimates,
    estimate_shift,
    log_chance,
    new_screen,
)
from geotomo_transdimensional.likelihood import gain, gain_back, log_likelihood, weigh
from geotomo_transdimensional.state import (
    ACCEPTED,
    BIRTH,
    DEATH,
    EVALUATED,
    MOVE,
    NOISE,
    PROPOSED,
    VELOCITY,
    Draws,
    Model,
    Picks,
    Plan,
    Prior,
    Screen,
    Work,
)
from geotomo_transdimensional.updating import (
    commit,
    copy_row,
    new_work,
    redisperse,
    relayer,
    retime,
)
from geotomo_transdimensional.voronoi import SPEED, Mesh, X, Y, Z

_WANTED_ACCEPTANCE = 0.3
_OUTSIDE, _REFUSED, _TAKEN = -1.0, 0.0, 1.0


@compiled
def take_steps(
    mesh: Mesh,
    physics: Physics,
    picks: Picks,
    prior: Prior,
    model: Model,
    kernels: np.ndarray,
    plan: Plan,
    sizes: np.ndarray,
    tallies: np.ndarray,
    draws: Draws,
    seed: int,
) -> None:
    """The steps of a `plan`, which tune the step `sizes` and add to `tallies` and `draws`.

    Proposals are screened by the `kernels`, if there are any. Without picks, the prior is sampled.
    """
    np.random.seed(seed)
    work = new_work(mesh, picks, model)
    screen = new_screen(mesh, picks, model, kernels)
    for slot in range(len(model.noise)):
        weigh(picks, slot, model.noise[slot, 0], model.noise[slot, 1], work.precision)
    kept = 0
    for step, power in enumerate(plan.power):
        move = int(5 * np.random.random())
        if move == NOISE:
            outcome = _change_noise(picks, prior, model, work, sizes[NOISE], power)
        else:
            outcome = _change_cells(
                mesh, physics, picks, prior, model, work, screen, move, sizes, power
            )
        accepted = max(outcome, 0.0)
        tallies[move, PROPOSED] += 1
        tallies[move, EVALUATED] += outcome != _OUTSIDE
        tallies[move, ACCEPTED] += accepted
        if plan.adapt[step] and move != BIRTH and move != DEATH:
            factor = exp(plan.adapt[step] * (accepted - _WANTED_ACCEPTANCE))
            sizes[move] = min(sizes[move] * factor, 2.0)
        if plan.keep[step]:
            _keep(picks, model, draws, kept)
            kept += 1


@inner
def _uniform() -> float:
    return 1 - np.random.random()


@inner
def _mixed(size: float) -> float:
    """A step size of mixed scale, since cells differ greatly in how well they are known."""
    return size * exp(3 * _uniform() - 2)


@inner
def _keep(picks: Picks, model: Model, draws: Draws, row: int) -> None:
    count, size = model.living[0], len(picks.time)
    for one in range(count):
        copy_row(model.nuclei, model.slots[one], draws.nuclei[row], one)
    likelihood = -size * log(2 * pi) / 2
    for slot in range(len(model.noise)):
        copy_row(model.noise, slot, draws.noise[row], slot)
        a, b = model.noise[slot, 0], model.noise[slot, 1]
        likelihood += log_likelihood(picks, model.residual, slot, a, b)
    squares = 0.0
    for residual in model.residual:
        squares += residual * residual
    draws.scores[row, 0] = count
    draws.scores[row, 1] = sqrt(squares / max(size, 1))
    draws.scores[row, 2] = likelihood


@inner
def _change_noise(
    picks: Picks, prior: Prior, model: Model, work: Work, size: float, power: float
) -> float:
    """Try a new a or b at every period, by a factor; return the share accepted."""
    noise, accepted = model.noise, 0
    for slot in range(len(noise)):
        which = int(_uniform() > 0.5)
        factor = exp(_mixed(size) * np.random.standard_normal())
        old = noise[slot, which]
        if not prior.noise[which, 0] <= old * factor <= prior.noise[which, 1]:
            continue
        before = log_likelihood(picks, model.residual, slot, noise[slot, 0], noise[slot, 1])
        noise[slot, which] = old * factor
        after = log_likelihood(picks, model.residual, slot, noise[slot, 0], noise[slot, 1])
        if log(_uniform()) < power * (after - before) + log(factor):
            weigh(picks, slot, noise[slot, 0], noise[slot, 1], work.precision)
            accepted += 1
        else:
            noise[slot, which] = old
    return accepted / len(noise)


@inner
def _nearest_velocity(model: Model, count: int, slot: int) -> float:
    """The velocity at a nucleus in the model of the first `count`, which leaves it out."""
    least, velocity = inf, 0.0
    for other in model.slots[:count]:
        apart = 0.0
        for axis in range(3):
            apart += (model.nuclei[other, axis] - model.nuclei[slot, axis]) ** 2
        if apart < least:
            least, velocity = apart, model.nuclei[other, SPEED]
    return velocity


@inner
def _birth_odds(prior: Prior, change: float, size: float) -> float:
    """The density with which a birth draws a velocity, over the prior's; in units of its range."""
    near = exp(-0.5 * (change / size) ** 2) / (size * sqrt(2 * pi))
    return 1 - prior.local_births + prior.local_births * near


@inner
def _propose(
    physics: Physics, prior: Prior, model: Model, move: int, place: int, sizes: np.ndarray
) -> float:
    """Change the nucleus at a `place` among the slots; return the log of the proposal's odds."""
    slot, count = model.slots[place], model.living[0]
    nucleus = model.nuclei[slot]
    span = physics.fastest - physics.slowest
    if move == VELOCITY:
        nucleus[SPEED] += span * _mixed(sizes[VELOCITY]) * np.random.standard_normal()
        return 0.0
    if move == MOVE:
        scale = _mixed(sizes[MOVE])
        for axis in range(3):
            side = prior.box[axis, 1] - prior.box[axis, 0]
            nucleus[axis] += scale * side * np.random.standard_normal()
        return 0.0
    if move == DEATH:
        model.slots[place] = model.slots[count - 1]
        model.slots[count - 1] = slot
        here = _nearest_velocity(model, count - 1, slot)
        return log(_birth_odds(prior, (nucleus[SPEED] - here) / span, sizes[VELOCITY]))
    for axis in range(3):
        nucleus[axis] = prior.box[axis, 0] + _uniform() * (prior.box[axis, 1] - prior.box[axis, 0])
    here = _nearest_velocity(model, count, slot)
    if _uniform() < prior.local_births:
        nucleus[SPEED] = here + span * sizes[VELOCITY] * np.random.standard_normal()
    else:
        nucleus[SPEED] = physics.slowest + span * _uniform()
    return -log(_birth_odds(prior, (nucleus[SPEED] - here) / span, sizes[VELOCITY]))


@inner
def _is_inside(physics: Physics, prior: Prior, nucleus: np.ndarray) -> bool:
    inside = physics.slowest <= nucleus[SPEED] <= physics.fastest
    for axis in range(3):
        inside = inside and prior.box[axis, 0] <= nucleus[axis] <= prior.box[axis, 1]
    return inside


@inner
def _judge(
    mesh: Mesh,
    physics: Physics,
    picks: Picks,
    model: Model,
    work: Work,
    screen: Screen,
    changed: int,
    log_odds: float,
    power: float,
) -> float:
    """The outcome of the proposal in `work`: by the screen, and then by its true times."""
    residual, precision = model.residual, work.precision
    screened = len(screen.kernels) > 0
    forth = back = 0.0
    if screened:
        estimate_shift(picks, model, work, screen, changed)
        forth = log_chance(power * gain(residual, precision, screen.shift) + log_odds)
        if log(_uniform()) > forth:
            return _REFUSED
    if not redisperse(mesh, physics, picks, model, work, changed):
        return _OUTSIDE
    retime(picks, work.changed[:changed], model.columns.slowness, work.slowness, work.shift)
    if screened:
        undone = gain_back(residual, precision, work.shift, screen.shift)
        back = log_chance(power * undone - log_odds)
    # The screen is part of the proposal, so its chances each way enter the ratio.
    log_ratio = power * gain(residual, precision, work.shift) + log_odds + back - forth
    return _TAKEN if log(_uniform()) < log_ratio else _REFUSED


@inner
def _change_cells(
    mesh: Mesh,
    physics: Physics,
    picks: Picks,
    prior: Prior,
    model: Model,
    work: Work,
    screen: Screen,
    move: int,
    sizes: np.ndarray,
    power: float,
) -> float:
    """One move's outcome. A proposal outside the prior is rejected, never redrawn, which would
    change its density."""
    count = model.living[0]
    new_count = count + (move == BIRTH) - (move == DEATH)
    if not prior.fewest <= new_count <= prior.most:
        return _OUTSIDE
    place = count if move == BIRTH else min(int(count * _uniform()), count - 1)
    slot = model.slots[place]
    nucleus = model.nuclei[slot]
    before = nucleus[X], nucleus[Y], nucleus[Z], nucleus[SPEED]
    log_odds = _propose(physics, prior, model, move, place, sizes)

    outcome, changed = _OUTSIDE, -1
    if _is_inside(physics, prior, nucleus):
        changed = relayer(mesh, physics, model, work, move, slot, new_count, before[X], before[Y])
    if changed >= 0:
        outcome = _judge(mesh, physics, picks, model, work, screen, changed, log_odds, power)
    if outcome == _TAKEN:
        model.living[0] = new_count
        commit(mesh, picks, model, work, changed)
        if len(screen.kernels):
            commit_estimates(picks, work, screen, changed)
    else:
        for axis in range(4):
            nucleus[axis] = before[axis]
    return outcome
