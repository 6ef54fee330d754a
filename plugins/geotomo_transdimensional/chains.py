"""A chain between segments, and its advance.

Every segment rebuilds the running state from the nuclei alone and has a seed of its own. So a chain
is the same however its segments are shared among calls, workers and restarts.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.geometry import from_local
from geotomo_transdimensional.columns import build_columns
from geotomo_transdimensional.problem import Problem, origin_of
from geotomo_transdimensional.state import ACCEPTED, MOVES, NOISE, PROPOSED, Draws, Model, Picks
from geotomo_transdimensional.stepping import take_steps

_FIRST_SIZES = (0.1, 0.05, np.nan, np.nan, 0.3)


@dataclass(frozen=True)
class Schedule:
    """Every `thin`-th step after `burn_in` is kept; `thin` doubles whenever `draws` are
    exceeded."""

    burn_in: int
    thin: int
    draws: int
    seed: int


@dataclass(frozen=True)
class Chain:
    """`position` is (steps taken, present thinning, cell count). `tallies` start after burn-in."""

    position: np.ndarray
    nuclei: np.ndarray
    noise: np.ndarray
    sizes: np.ndarray
    tallies: np.ndarray
    latest: np.ndarray
    """The RMS residual and the acceptance of the last segment."""
    drawn_nuclei: np.ndarray
    drawn_noise: np.ndarray
    drawn_scores: np.ndarray


def new_chain(
    problem: Problem, schedule: Schedule, number: int, start: xr.DataArray | None
) -> Chain:
    """A few cells drawn from the prior, or many at random places in a model."""
    generator, prior, physics = (
        np.random.default_rng([schedule.seed, number]),
        problem.prior,
        problem.physics,
    )
    # Too few cells would lose a starting model, and needless ones are slow to die.
    shares = (0, 1) if problem.prior_only else (0, 0.04) if start is None else (0.3, 0.6)
    count = prior.fewest + round((prior.most - prior.fewest) * generator.uniform(*shares))
    nuclei = np.zeros((prior.most, 4))
    nuclei[:count] = generator.uniform(
        [*prior.box[:, 0], physics.slowest], [*prior.box[:, 1], physics.fastest], (count, 4)
    )
    if start is not None:
        longitude, latitude = from_local(
            nuclei[:count, 0], nuclei[:count, 1], origin_of(problem.grid)
        )
        places = {
            "longitude": problem.grid.unwrap(longitude),
            "latitude": latitude,
            "depth": nuclei[:count, 2] / problem.stretch,
        }
        found = start.sel(
            {axis: xr.Variable("nucleus", places[str(axis)]) for axis in start.dims},
            method="nearest",
        ).values
        nuclei[:count, 3] = np.clip(found, physics.slowest, physics.fastest)
    if problem.depths is not None:
        # Velocities that rise with their nuclei's depth rise down every column.
        given, rising = (
            nuclei[:count, 3].copy(),
            np.sort(nuclei[:count, 3])[np.argsort(np.argsort(nuclei[:count, 2]))],
        )
        for share in np.linspace(0, 1, 11) if start is not None else [1]:
            nuclei[:count, 3] = given + share * (rising - given)
            if build_columns(
                problem.mesh, physics, nuclei, count, np.zeros(problem.grid.size, dtype=bool)
            )[3]:
                break
        else:
            raise GeotomoError(
                "the low_velocity rule forbids even a model whose Vs rises with depth"
            )
    noise = generator.uniform(prior.noise[:, 0], prior.noise[:, 1], (len(problem.slots), 2))
    if start is not None:
        # Under the prior's great noise a start would be forgotten in the first steps.
        noise = prior.noise[:, 0] + 0.02 * (noise - prior.noise[:, 0])
    position, nothing = np.array([0, schedule.thin, count]), _room(problem, 0)
    return Chain(
        position,
        nuclei,
        noise,
        np.array(_FIRST_SIZES),
        np.zeros((len(MOVES), 3)),
        np.full(2, np.nan),
        *nothing,
    )


def rebuilt(
    problem: Problem, chain: Chain, same: tuple[Model, Picks] | None = None
) -> tuple[Model, Picks]:
    """The running state of a chain's present model, computed from scratch.

    `same` is such a state of the same cells, whose velocities and rays need no second computing.
    """
    count, (picks, kernel) = int(chain.position[2]), problem.straight
    bend = problem.retrace is not None and not problem.prior_only
    wanted = (picks.crossed | bend) & (same is None)
    runs, phase, slowness, _ = build_columns(
        problem.mesh, problem.physics, chain.nuclei, count, wanted
    )
    if same is not None:
        phase, slowness, residual, picks = (
            same[0].phase,
            same[0].slowness,
            same[0].residual,
            same[1],
        )
    else:
        picks, kernel = problem.bent(phase) if bend else (picks, kernel)
        residual = picks.time - kernel @ slowness.ravel()
    slots = np.arange(problem.prior.most)
    return Model(
        chain.nuclei.copy(),
        slots,
        np.array([count]),
        chain.noise.copy(),
        runs,
        phase,
        slowness,
        residual,
    ), picks


def advanced(problem: Problem, schedule: Schedule, number: int, chain: Chain, until: int) -> Chain:
    """The chain after `until` steps in all. It must stand at the start of a segment."""
    same = None
    while (done := int(chain.position[0])) < until:
        steps, thin = (
            np.arange(done, min(done + problem.segment, until)) + 1,
            int(chain.position[1]),
        )
        drawn = [chain.drawn_nuclei, chain.drawn_noise, chain.drawn_scores]
        while (steps[-1] - schedule.burn_in) // thin > schedule.draws:
            thin, drawn = 2 * thin, [values[1::2] for values in drawn]
        after = steps - schedule.burn_in
        keep, adapt = (
            (after > 0) & (after % thin == 0),
            np.where(after > 0, 0, np.maximum(0.02, steps**-0.4)),
        )
        (model, picks), room = rebuilt(problem, chain, same), _room(problem, int(keep.sum()))
        sizes, tallies = chain.sizes.copy(), np.zeros_like(chain.tallies)
        seed = int(np.random.SeedSequence([schedule.seed, number, done]).generate_state(1)[0])
        take_steps(
            problem.mesh,
            problem.physics,
            picks,
            problem.prior,
            model,
            sizes,
            tallies,
            adapt,
            keep,
            room,
            seed,
        )

        same = None if tallies[:NOISE, ACCEPTED].any() else (model, picks)
        nuclei = model.nuclei[model.slots]
        nuclei[model.living[0] :] = 0
        latest = (
            np.sqrt(np.sum(model.residual**2) / max(len(picks.time), 1)),
            tallies[:NOISE, ACCEPTED].sum() / max(tallies[:NOISE, PROPOSED].sum(), 1),
        )
        kept = [
            np.concatenate(pair) if keep.any() else pair[0]
            for pair in zip(drawn, room, strict=True)
        ]
        position = np.array([steps[-1], thin, model.living[0]])
        counted = chain.tallies + tallies * (after[-1] > 0)
        chain = Chain(position, nuclei, model.noise, sizes, counted, np.array(latest), *kept)
    return chain


def _room(problem: Problem, count: int) -> Draws:
    nuclei = np.full((count, problem.prior.most, 4), np.nan, np.float32)
    return Draws(nuclei, np.empty((count, len(problem.slots), 2)), np.empty((count, 3)))
