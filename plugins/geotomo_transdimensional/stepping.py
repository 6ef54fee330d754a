"""Compiled: reversible-jump proposals, and whether each is accepted."""

from math import exp, inf, log, pi, sqrt

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo_transdimensional.columns import Physics
from geotomo_transdimensional.delayed_acceptance import (
    commit_estimates,
    estimate_shift,
    first_stage_log_probability,
    new_surrogate,
)
from geotomo_transdimensional.likelihood import (
    log_likelihood,
    log_likelihood_change,
    reverse_log_likelihood_change,
    update_precision,
)
from geotomo_transdimensional.state import (
    ACCEPTED,
    BIRTH,
    CELL_COUNT,
    DEATH,
    EVALUATED,
    HIGH,
    LOG_LIKELIHOOD,
    LOW,
    MISFIT,
    MOVE,
    NOISE,
    NOISE_A,
    NOISE_B,
    PROPOSED,
    VELOCITY,
    Draws,
    Model,
    Picks,
    Plan,
    Prior,
    Surrogate,
    Work,
)
from geotomo_transdimensional.updating import (
    commit,
    copy_row,
    new_work,
    update_dispersion,
    update_layers,
    update_times,
)
from geotomo_transdimensional.voronoi import NUCLEUS_VELOCITY, Mesh, X, Y, Z

_TARGET_ACCEPTANCE = 0.3
_OUTSIDE, _REJECTED, _ACCEPTED = -1.0, 0.0, 1.0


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

    With `kernels`, acceptance is delayed. Without picks, the prior is sampled.
    """
    np.random.seed(seed)
    work = new_work(mesh, picks, model)
    surrogate = new_surrogate(mesh, picks, model, kernels)
    for slot in range(len(model.noise)):
        update_precision(
            picks, slot, model.noise[slot, NOISE_A], model.noise[slot, NOISE_B], work.precision
        )
    kept = 0
    for step, power in enumerate(plan.power):
        move = int(5 * np.random.random())
        if move == NOISE:
            outcome = _change_noise(picks, prior, model, work, size=sizes[NOISE], power=power)
        else:
            outcome = _change_cells(
                mesh,
                physics,
                picks,
                prior,
                model=model,
                work=work,
                surrogate=surrogate,
                move=move,
                sizes=sizes,
                power=power,
            )
        accepted = max(outcome, 0.0)
        tallies[move, PROPOSED] += 1
        tallies[move, EVALUATED] += outcome != _OUTSIDE
        tallies[move, ACCEPTED] += accepted
        if plan.adapt[step] and move != BIRTH and move != DEATH:
            factor = exp(plan.adapt[step] * (accepted - _TARGET_ACCEPTANCE))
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
    count = model.cell_count[0]
    size = len(picks.time)
    for one in range(count):
        copy_row(model.nuclei, model.rows[one], draws.nuclei[row], one)
    likelihood = -size * log(2 * pi) / 2
    for slot in range(len(model.noise)):
        copy_row(model.noise, slot, draws.noise[row], slot)
        a, b = model.noise[slot, NOISE_A], model.noise[slot, NOISE_B]
        likelihood += log_likelihood(picks, model.residual, slot, a, b)
    squares = 0.0
    for residual in model.residual:
        squares += residual * residual
    draws.scores[row, CELL_COUNT] = count
    draws.scores[row, MISFIT] = sqrt(squares / max(size, 1))
    draws.scores[row, LOG_LIKELIHOOD] = likelihood


@inner
def _change_noise(
    picks: Picks, prior: Prior, model: Model, work: Work, size: float, power: float
) -> float:
    """Try a new a or b at every period, by a factor; return the share accepted."""
    noise = model.noise
    accepted = 0
    for slot in range(len(noise)):
        which = int(_uniform() > 0.5)
        factor = exp(_mixed(size) * np.random.standard_normal())
        old = noise[slot, which]
        if not prior.noise[which, LOW] <= old * factor <= prior.noise[which, HIGH]:
            continue
        before = log_likelihood(
            picks, model.residual, slot, noise[slot, NOISE_A], noise[slot, NOISE_B]
        )
        noise[slot, which] = old * factor
        after = log_likelihood(
            picks, model.residual, slot, noise[slot, NOISE_A], noise[slot, NOISE_B]
        )
        if log(_uniform()) < power * (after - before) + log(factor):
            update_precision(
                picks, slot, noise[slot, NOISE_A], noise[slot, NOISE_B], work.precision
            )
            accepted += 1
        else:
            noise[slot, which] = old
    return accepted / len(noise)


@inner
def _nearest_velocity(model: Model, count: int, row: int) -> float:
    """The velocity at a nucleus in the model of the first `count`, which leaves it out."""
    least, velocity = inf, 0.0
    for other in model.rows[:count]:
        apart = 0.0
        for axis in range(3):
            apart += (model.nuclei[other, axis] - model.nuclei[row, axis]) ** 2
        if apart < least:
            least, velocity = apart, model.nuclei[other, NUCLEUS_VELOCITY]
    return velocity


@inner
def _birth_density_ratio(prior: Prior, change: float, size: float) -> float:
    """The density with which a birth draws a velocity, over the prior's; in units of its range."""
    near = exp(-0.5 * (change / size) ** 2) / (size * sqrt(2 * pi))
    return 1 - prior.local_births + prior.local_births * near


@inner
def _propose(
    physics: Physics, prior: Prior, model: Model, move: int, place: int, sizes: np.ndarray
) -> float:
    """Change the nucleus at a `place` among the rows; return the log of the proposal ratio."""
    row = model.rows[place]
    count = model.cell_count[0]
    nucleus = model.nuclei[row]
    span = physics.fastest - physics.slowest
    if move == VELOCITY:
        nucleus[NUCLEUS_VELOCITY] += span * _mixed(sizes[VELOCITY]) * np.random.standard_normal()
        return 0.0
    if move == MOVE:
        scale = _mixed(sizes[MOVE])
        for axis in range(3):
            side = prior.box[axis, HIGH] - prior.box[axis, LOW]
            nucleus[axis] += scale * side * np.random.standard_normal()
        return 0.0
    if move == DEATH:
        model.rows[place] = model.rows[count - 1]
        model.rows[count - 1] = row
        here = _nearest_velocity(model, count - 1, row)
        return log(
            _birth_density_ratio(prior, (nucleus[NUCLEUS_VELOCITY] - here) / span, sizes[VELOCITY])
        )
    for axis in range(3):
        nucleus[axis] = prior.box[axis, LOW] + _uniform() * (
            prior.box[axis, HIGH] - prior.box[axis, LOW]
        )
    here = _nearest_velocity(model, count, row)
    if _uniform() < prior.local_births:
        nucleus[NUCLEUS_VELOCITY] = here + span * sizes[VELOCITY] * np.random.standard_normal()
    else:
        nucleus[NUCLEUS_VELOCITY] = physics.slowest + span * _uniform()
    return -log(
        _birth_density_ratio(prior, (nucleus[NUCLEUS_VELOCITY] - here) / span, sizes[VELOCITY])
    )


@inner
def _is_inside(physics: Physics, prior: Prior, nucleus: np.ndarray) -> bool:
    inside = physics.slowest <= nucleus[NUCLEUS_VELOCITY] <= physics.fastest
    for axis in range(3):
        inside = inside and prior.box[axis, LOW] <= nucleus[axis] <= prior.box[axis, HIGH]
    return inside


@inner
def _accept_or_reject(
    mesh: Mesh,
    physics: Physics,
    picks: Picks,
    model: Model,
    work: Work,
    surrogate: Surrogate,
    changed: int,
    log_proposal_ratio: float,
    power: float,
) -> float:
    """The outcome of the proposal in `work`: by the surrogate, and then by its true times."""
    residual = model.residual
    precision = work.precision
    delayed = len(surrogate.kernels) > 0
    forward = reverse = 0.0
    if delayed:
        estimate_shift(picks, model, work, surrogate, changed)
        forward = first_stage_log_probability(
            power * log_likelihood_change(residual, precision, surrogate.shift) + log_proposal_ratio
        )
        if log(_uniform()) > forward:
            return _REJECTED
    if not update_dispersion(mesh, physics, picks, model, work, changed=changed):
        return _OUTSIDE
    update_times(picks, work.changed[:changed], model.columns.slowness, work.slowness, work.shift)
    if delayed:
        undone = reverse_log_likelihood_change(residual, precision, work.shift, surrogate.shift)
        reverse = first_stage_log_probability(power * undone - log_proposal_ratio)
    # The first stage is part of the proposal, so its probabilities each way enter the ratio.
    log_ratio = (
        power * log_likelihood_change(residual, precision, work.shift)
        + log_proposal_ratio
        + reverse
        - forward
    )
    return _ACCEPTED if log(_uniform()) < log_ratio else _REJECTED


@inner
def _change_cells(
    mesh: Mesh,
    physics: Physics,
    picks: Picks,
    prior: Prior,
    model: Model,
    work: Work,
    surrogate: Surrogate,
    move: int,
    sizes: np.ndarray,
    power: float,
) -> float:
    """One move's outcome. A proposal outside the prior is rejected, never redrawn, which would
    change its density."""
    count = model.cell_count[0]
    new_count = count + (move == BIRTH) - (move == DEATH)
    if not prior.min_cells <= new_count <= prior.max_cells:
        return _OUTSIDE
    place = count if move == BIRTH else min(int(count * _uniform()), count - 1)
    row = model.rows[place]
    nucleus = model.nuclei[row]
    before = nucleus[X], nucleus[Y], nucleus[Z], nucleus[NUCLEUS_VELOCITY]
    log_proposal_ratio = _propose(physics, prior, model, move=move, place=place, sizes=sizes)

    outcome = _OUTSIDE
    changed = -1
    if _is_inside(physics, prior, nucleus):
        changed = update_layers(
            mesh,
            physics,
            model,
            work,
            move=move,
            nucleus=row,
            count=new_count,
            x=before[X],
            y=before[Y],
        )
    if changed >= 0:
        outcome = _accept_or_reject(
            mesh,
            physics,
            picks,
            model=model,
            work=work,
            surrogate=surrogate,
            changed=changed,
            log_proposal_ratio=log_proposal_ratio,
            power=power,
        )
    if outcome == _ACCEPTED:
        model.cell_count[0] = new_count
        commit(mesh, picks, model, work, changed)
        if len(surrogate.kernels):
            commit_estimates(picks, work, surrogate, changed)
    else:
        for axis in range(4):
            nucleus[axis] = before[axis]
    return outcome
