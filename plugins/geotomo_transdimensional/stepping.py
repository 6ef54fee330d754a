"""Compiled: reversible-jump proposals, and whether each is accepted."""

from math import exp, inf, log, pi, sqrt

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo_transdimensional.columns import Physics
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
    Prior,
    Work,
)
from geotomo_transdimensional.updating import (
    BUCKETS,
    commit,
    measure_tile,
    redisperse,
    relayer,
    retime,
)
from geotomo_transdimensional.voronoi import (
    Mesh,
    blank_runs,
)

_WANTED_ACCEPTANCE = 0.3


@compiled
def take_steps(
    mesh: Mesh,
    physics: Physics,
    picks: Picks,
    prior: Prior,
    model: Model,
    sizes: np.ndarray,
    tallies: np.ndarray,
    adapt: np.ndarray,
    keep: np.ndarray,
    draws: Draws,
    seed: int,
) -> None:
    """One step for each entry of `adapt`, the rate at which it tunes the step `sizes`.

    Steps that `keep` marks are written to `draws`. Without picks, the prior is sampled.
    """
    np.random.seed(seed)
    columns, levels, size = len(mesh.x), len(mesh.z), len(picks.time)
    work = Work(
        np.empty((4, prior.most)),
        np.empty(columns, np.int64),
        blank_runs(columns, levels),
        np.empty_like(model.phase),
        np.empty_like(model.phase),
        np.zeros((4, levels)),
        np.zeros(BUCKETS, np.int64),
        np.zeros(size),
        np.empty(size + 1, np.int64),
        np.zeros(size, np.uint8),
        np.empty(size),
        np.zeros(len(mesh.boxes)),
        np.empty(len(mesh.boxes) + 1, np.int64),
    )
    for tile in range(len(mesh.boxes)):
        measure_tile(mesh, model.runs, tile, work)
    for slot in range(len(model.noise)):
        _weigh(picks, slot, model.noise[slot, 0], model.noise[slot, 1], work.precision)
    kept = 0
    for step in range(len(adapt)):
        move = int(5 * np.random.random())
        if move == NOISE:
            outcome = _change_noise(picks, prior, model, work, sizes[NOISE])
        else:
            outcome = _change_cells(mesh, physics, picks, prior, model, work, move, sizes)
        tallies[move, PROPOSED] += 1
        tallies[move, EVALUATED] += outcome >= 0
        tallies[move, ACCEPTED] += max(outcome, 0.0)
        if adapt[step] and move != BIRTH and move != DEATH:
            sizes[move] = min(
                sizes[move] * exp(adapt[step] * (max(outcome, 0.0) - _WANTED_ACCEPTANCE)), 2.0
            )
        if keep[step]:
            _keep(picks, model, draws, kept)
            kept += 1


@inner
def _uniform() -> float:
    return 1 - np.random.random()


@inner
def _jump(size: float) -> float:
    """Symmetric, and of mixed scale, since cells differ greatly in how well they are known."""
    return size * np.random.standard_normal() * exp(3 * _uniform() - 2)


@inner
def _keep(picks: Picks, model: Model, draws: Draws, row: int) -> None:
    for one in range(model.living[0]):
        for axis in range(4):
            draws.nuclei[row, one, axis] = model.nuclei[model.slots[one], axis]
    squares = likelihood = 0.0
    for slot in range(len(model.noise)):
        a, b = model.noise[slot, 0], model.noise[slot, 1]
        draws.noise[row, slot, 0], draws.noise[row, slot, 1] = a, b
        likelihood += _log_likelihood(picks, model.residual, slot, a, b)
    for residual in model.residual:
        squares += residual * residual
    draws.scores[row, 0], draws.scores[row, 1] = (
        model.living[0],
        sqrt(squares / max(len(picks.time), 1)),
    )
    draws.scores[row, 2] = likelihood - len(picks.time) * log(2 * pi) / 2


@inner
def _weigh(picks: Picks, slot: int, a: float, b: float, precision: np.ndarray) -> None:
    for pick in range(picks.first[slot], picks.first[slot + 1]):
        precision[pick] = 1 / (a * picks.time[pick] + b) ** 2


@inner
def _log_likelihood(picks: Picks, residual: np.ndarray, slot: int, a: float, b: float) -> float:
    squares, logs, product = 0.0, 0.0, 1.0
    for pick in range(picks.first[slot], picks.first[slot + 1]):
        sigma = a * picks.time[pick] + b
        squares, product = squares + (residual[pick] / sigma) ** 2, product * sigma
        if pick % 16 == 0:  # one logarithm for many
            logs, product = logs + log(product), 1.0
    return -squares / 2 - logs - log(product)


@inner
def _change_noise(picks: Picks, prior: Prior, model: Model, work: Work, size: float) -> float:
    """Try a new a or b at every period, by a factor; return the share accepted."""
    accepted = 0
    for slot in range(len(model.noise)):
        which, factor = int(_uniform() > 0.5), exp(_jump(size))
        a, b = model.noise[slot, 0], model.noise[slot, 1]
        new_a, new_b = (a, b * factor) if which else (a * factor, b)
        if prior.noise[which, 0] <= model.noise[slot, which] * factor <= prior.noise[which, 1]:
            gain = _log_likelihood(picks, model.residual, slot, new_a, new_b) - _log_likelihood(
                picks, model.residual, slot, a, b
            )
            if log(_uniform()) < gain + log(factor):
                model.noise[slot, 0], model.noise[slot, 1], accepted = new_a, new_b, accepted + 1
                _weigh(picks, slot, new_a, new_b, work.precision)
    return accepted / len(model.noise)


@inner
def _nearest_velocity(model: Model, count: int, slot: int) -> float:
    """The velocity at a nucleus in the model of the first `count`, which leaves it out."""
    least, velocity = inf, 0.0
    for one in range(count):
        other, apart = model.slots[one], 0.0
        for axis in range(3):
            apart += (model.nuclei[other, axis] - model.nuclei[slot, axis]) ** 2
        if apart < least:
            least, velocity = apart, model.nuclei[other, 3]
    return velocity


@inner
def _birth_odds(prior: Prior, change: float, size: float) -> float:
    """The density with which a birth draws a velocity, over the prior's; in units of its range."""
    near = exp(-0.5 * (change / size) ** 2) / (size * sqrt(2 * pi))
    return 1 - prior.local_births + prior.local_births * near


@inner
def _change_cells(
    mesh: Mesh,
    physics: Physics,
    picks: Picks,
    prior: Prior,
    model: Model,
    work: Work,
    move: int,
    sizes: np.ndarray,
) -> float:
    """1 if accepted, 0 if its likelihood was refused, -1 if it lay outside the prior.

    A proposal outside the prior is rejected, never redrawn, which would change its density.
    """
    nuclei, slots, count = model.nuclei, model.slots, model.living[0]
    if (move == BIRTH and count == prior.most) or (move == DEATH and count == prior.fewest):
        return -1.0
    place = count if move == BIRTH else min(int(count * _uniform()), count - 1)
    slot, span, odds = slots[place], physics.fastest - physics.slowest, 1.0
    x, y, z, velocity = nuclei[slot, 0], nuclei[slot, 1], nuclei[slot, 2], nuclei[slot, 3]
    if move == VELOCITY:
        nuclei[slot, 3] += span * _jump(sizes[VELOCITY])
    elif move == MOVE:
        scale = sizes[MOVE] * exp(3 * _uniform() - 2)
        for axis in range(3):
            nuclei[slot, axis] += (
                scale * (prior.box[axis, 1] - prior.box[axis, 0]) * np.random.standard_normal()
            )
    elif move == BIRTH:
        for axis in range(3):
            nuclei[slot, axis] = prior.box[axis, 0] + _uniform() * (
                prior.box[axis, 1] - prior.box[axis, 0]
            )
        here = _nearest_velocity(model, count, slot)
        nuclei[slot, 3] = physics.slowest + span * _uniform()
        if _uniform() < prior.local_births:
            nuclei[slot, 3] = here + span * sizes[VELOCITY] * np.random.standard_normal()
        odds, count = (
            1 / _birth_odds(prior, (nuclei[slot, 3] - here) / span, sizes[VELOCITY]),
            count + 1,
        )
    else:
        count -= 1
        slots[place], slots[count] = slots[count], slot
        odds = _birth_odds(
            prior, (velocity - _nearest_velocity(model, count, slot)) / span, sizes[VELOCITY]
        )

    inside, outcome = physics.slowest <= nuclei[slot, 3] <= physics.fastest, -1.0
    for axis in range(3):
        inside = inside and prior.box[axis, 0] <= nuclei[slot, axis] <= prior.box[axis, 1]
    changed = relayer(mesh, physics, model, work, move, slot, count, x, y) if inside else -1
    if changed >= 0 and redisperse(mesh, physics, picks, model, work, changed):
        touched, gain = retime(picks, model, work, changed)
        outcome = 1.0 if log(_uniform() / odds) < gain else 0.0
        for at in range(touched):
            pick = work.touched[at]
            model.residual[pick] -= outcome * work.shift[pick]
            work.shift[pick], work.seen[pick] = 0.0, 0
    if outcome == 1:
        model.living[0] = count
        commit(mesh, picks, model, work, changed)
    else:
        nuclei[slot, 0], nuclei[slot, 1], nuclei[slot, 2], nuclei[slot, 3] = x, y, z, velocity
    return outcome
