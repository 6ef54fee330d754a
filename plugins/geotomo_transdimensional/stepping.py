"""Compiled: reversible-jump steps that recompute only what a proposal changed."""

from math import exp, inf, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo_transdimensional.columns import Physics, is_allowed, same_runs, solve_column
from geotomo_transdimensional.voronoi import (
    Mesh,
    Runs,
    blank_runs,
    find_runs,
    is_touched,
    tile_distance,
)

MOVES = ("velocity", "move", "birth", "death", "noise")
VELOCITY, MOVE, BIRTH, DEATH, NOISE = range(5)
PROPOSED, EVALUATED, ACCEPTED = range(3)

_WANTED_ACCEPTANCE = 0.3
_BUCKETS = 1 << 14


class Picks(NamedTuple):
    """Observed times in order of slot, and the kernel by (column, slot)."""

    time: np.ndarray
    first: np.ndarray
    pointers: np.ndarray
    pick: np.ndarray
    length: np.ndarray
    crossed: np.ndarray


class Prior(NamedTuple):
    """Rows of (least, most): `box` for x, y and z, and `noise` for a and b."""

    box: np.ndarray
    noise: np.ndarray
    fewest: int
    most: int
    local_births: float
    """The share of births whose velocity is drawn near the present one, not from the prior."""


class Model(NamedTuple):
    """`slots[:living[0]]` name the rows in use of `nuclei`; the rest of `slots` are free."""

    nuclei: np.ndarray
    slots: np.ndarray
    living: np.ndarray
    noise: np.ndarray
    runs: Runs
    phase: np.ndarray
    slowness: np.ndarray
    residual: np.ndarray


class Draws(NamedTuple):
    """Room for the models kept. A row of `scores` is (count, RMS residual, log likelihood)."""

    nuclei: np.ndarray
    noise: np.ndarray
    scores: np.ndarray


class _Work(NamedTuple):
    packed: np.ndarray
    changed: np.ndarray
    runs: Runs
    phase: np.ndarray
    slowness: np.ndarray
    layers: np.ndarray
    buckets: np.ndarray
    shift: np.ndarray
    touched: np.ndarray
    seen: np.ndarray
    precision: np.ndarray
    tile_reach: np.ndarray
    tiles: np.ndarray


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

    Steps that `keep` marks are written
    to `draws`. Without picks, the prior is sampled.
    """
    np.random.seed(seed)
    columns, levels, size = len(mesh.x), len(mesh.z), len(picks.time)
    work = _Work(
        np.empty((4, prior.most)),
        np.empty(columns, np.int64),
        blank_runs(columns, levels),
        np.empty_like(model.phase),
        np.empty_like(model.phase),
        np.zeros((4, levels)),
        np.zeros(_BUCKETS, np.int64),
        np.zeros(size),
        np.empty(size + 1, np.int64),
        np.zeros(size, np.uint8),
        np.empty(size),
        np.zeros(len(mesh.boxes)),
        np.empty(len(mesh.boxes) + 1, np.int64),
    )
    for tile in range(len(mesh.boxes)):
        _measure_tile(mesh, model.runs, tile, work)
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
def _change_noise(picks: Picks, prior: Prior, model: Model, work: _Work, size: float) -> float:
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
    work: _Work,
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
    changed = _relayer(mesh, physics, model, work, move, slot, count, x, y) if inside else -1
    if changed >= 0 and _redisperse(mesh, physics, picks, model, work, changed):
        touched, gain = _retime(picks, model, work, changed)
        outcome = 1.0 if log(_uniform() / odds) < gain else 0.0
        for at in range(touched):
            pick = work.touched[at]
            model.residual[pick] -= outcome * work.shift[pick]
            work.shift[pick], work.seen[pick] = 0.0, 0
    if outcome == 1:
        model.living[0] = count
        _commit(mesh, picks, model, work, changed)
    else:
        nuclei[slot, 0], nuclei[slot, 1], nuclei[slot, 2], nuclei[slot, 3] = x, y, z, velocity
    return outcome


@inner
def _relayer(
    mesh: Mesh,
    physics: Physics,
    model: Model,
    work: _Work,
    move: int,
    slot: int,
    count: int,
    x: float,
    y: float,
) -> int:
    """Put the columns that change, with their new runs, in `work`; -1 if one breaks the rule."""
    nuclei, placed, changed, tiles = model.nuclei, move in (MOVE, BIRTH), 0, 0
    for one in range(0 if move == VELOCITY else count):
        for axis in range(3):
            work.packed[axis, one] = nuclei[model.slots[one], axis]
    for tile in range(len(mesh.boxes)):
        was_near = move != BIRTH and tile_distance(mesh, tile, x, y) <= work.tile_reach[tile]
        if not (
            was_near
            or (
                placed
                and tile_distance(mesh, tile, nuclei[slot, 0], nuclei[slot, 1])
                <= work.tile_reach[tile]
            )
        ):
            continue
        before = changed
        for member in range(mesh.first[tile], mesh.first[tile + 1]):
            column = mesh.members[member]
            if not is_touched(mesh, model.runs, column, nuclei, slot, placed):
                continue
            if move == VELOCITY:
                _copy_runs(model.runs, column, work.runs, changed)
            elif move == BIRTH and len(mesh.z) == 1:
                # A newborn that wins the only level needs no search.
                _copy_runs(model.runs, column, work.runs, changed)
                work.runs.owner[changed, 0] = slot
                work.runs.reach[changed] = (nuclei[slot, 0] - mesh.x[column]) ** 2 + (
                    nuclei[slot, 1] - mesh.y[column]
                ) ** 2
            else:
                find_runs(mesh, column, work.packed, model.slots, count, work.runs, changed)
            if not is_allowed(physics, work.runs, changed, nuclei):
                return -1
            # The sign marks a column whose owners moved without changing its layers.
            same = move == MOVE and same_runs(work.runs, changed, model.runs, column)
            work.changed[changed], changed = ~column if same else column, changed + 1
        work.tiles[tiles + 1], tiles = tile, tiles + (changed > before and move != VELOCITY)
    work.tiles[0] = tiles
    return changed


@inner
def _redisperse(
    mesh: Mesh, physics: Physics, picks: Picks, model: Model, work: _Work, changed: int
) -> bool:
    """New slownesses of the changed columns that rays cross, identical ones solved once."""
    runs, slots = work.runs, len(physics.periods)
    for row in range(changed):
        column = work.changed[row]
        if column < 0 or not picks.crossed[column]:
            continue
        if not len(physics.curves):
            work.phase[row, 0] = model.nuclei[runs.owner[row, 0], 3]
            work.slowness[row, 0] = 1 / work.phase[row, 0]
            continue
        key = 0
        for run in range(runs.length[row]):
            key = (key * 8191 + runs.owner[row, run] * 131 + runs.start[row, run]) % 1_000_003
        # Buckets are never cleared: one counts only if it names a row solved in this very step.
        twin = work.buckets[key % _BUCKETS]
        if (
            twin < row
            and work.changed[twin] >= 0
            and picks.crossed[work.changed[twin]]
            and same_runs(runs, row, runs, twin)
        ):
            for slot in range(slots):
                work.phase[row, slot], work.slowness[row, slot] = (
                    work.phase[twin, slot],
                    work.slowness[twin, slot],
                )
            continue
        work.buckets[key % _BUCKETS] = row
        for slot in range(slots):
            work.phase[row, slot] = model.phase[column, slot]
        if not solve_column(
            mesh, physics, runs, row, model.nuclei, work.layers, work.phase[row], work.slowness[row]
        ):
            return False
    return True


@inner
def _retime(picks: Picks, model: Model, work: _Work, changed: int) -> tuple[int, float]:
    """Shift the times of the rays that cross the changed columns; their number, and the gain."""
    slots, touched, gain = model.slowness.shape[1], 0, 0.0
    for row in range(changed):
        column = work.changed[row]
        for slot in range(slots if column >= 0 and picks.crossed[column] else 0):
            change, entry = (
                work.slowness[row, slot] - model.slowness[column, slot],
                column * slots + slot,
            )
            for link in range(
                np.uint64(picks.pointers[entry]), np.uint64(picks.pointers[entry + 1])
            ):
                pick = np.uint32(picks.pick[link])
                work.touched[np.uint64(touched)] = pick
                touched += work.seen[pick] == 0
                work.seen[pick] = 1
                work.shift[pick] += change * picks.length[link]
    for at in range(touched):
        one = work.touched[at]
        gain += work.shift[one] * (model.residual[one] - work.shift[one] / 2) * work.precision[one]
    return touched, gain


@inner
def _copy_runs(source: Runs, row: int, target: Runs, other: int) -> None:
    length = source.length[row]
    for run in range(length):
        target.owner[other, run], target.start[other, run] = (
            source.owner[row, run],
            source.start[row, run],
        )
    target.start[other, length], target.length[other], target.reach[other] = (
        source.start[row, length],
        length,
        source.reach[row],
    )


@inner
def _measure_tile(mesh: Mesh, runs: Runs, tile: int, work: _Work) -> None:
    reach = 0.0
    for member in range(mesh.first[tile], mesh.first[tile + 1]):
        reach = max(reach, runs.reach[mesh.members[member]])
    work.tile_reach[tile] = reach * (1 + 1e-9) + 1e-12


@inner
def _commit(mesh: Mesh, picks: Picks, model: Model, work: _Work, changed: int) -> None:
    for row in range(changed):
        column = work.changed[row]
        _copy_runs(work.runs, row, model.runs, column if column >= 0 else ~column)
        for slot in range(model.phase.shape[1] if column >= 0 and picks.crossed[column] else 0):
            model.phase[column, slot], model.slowness[column, slot] = (
                work.phase[row, slot],
                work.slowness[row, slot],
            )
    for at in range(work.tiles[0]):
        _measure_tile(mesh, model.runs, work.tiles[at + 1], work)
