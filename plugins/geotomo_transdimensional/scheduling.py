"""Starting the chains or resuming them from a checkpoint, and running them to the end."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.errors import warn
from geotomo.parallel import run_all
from geotomo.schema import fingerprint
from geotomo_transdimensional import released, running
from geotomo_transdimensional.chains import Chain, Schedule
from geotomo_transdimensional.ground import ColumnOptions, rock_at
from geotomo_transdimensional.options import Sampling
from geotomo_transdimensional.problem import Problem
from geotomo_transdimensional.starting import new_chain

USUAL_SAMPLES = 200_000
_MIN_DRAWS = 4


class Sampled(NamedTuple):
    """The problems as they were sampled, each one's finished chains, and their schedule."""

    problems: list[Problem]
    groups: list[list[Chain]]
    schedule: Schedule


def sample_chains(
    problems: list[Problem],
    starts: list[xr.DataArray | None],
    *,
    sampling: Sampling,
    chain_counts: list[int],
    column: ColumnOptions,
    checkpoint: running.Location | None,
) -> Sampled:
    samples = sampling.samples or USUAL_SAMPLES
    run = partial(_identify_run, problems, starts, sampling)
    physics = [_digest_parts(problem) for problem in problems]
    identities = [run(count, physics) for count in chain_counts]
    former = []
    if checkpoint is not None and released.was_possible(problems[0].slots, column):
        physics = [released.former_digest_parts(problem, column) for problem in problems]
        former = [run(count, physics) for count in chain_counts]
    stored = None if checkpoint is None else running.read(checkpoint, identities + former)
    identity = running.identity_of(checkpoint) if checkpoint and stored else identities[0]
    if identity in former:
        problems = [_as_it_was(problem, column) for problem in problems]
    count = len(stored.chains) // len(problems) if stored else chain_counts[0]
    schedule = _check_schedule(sampling, samples, stored)
    of_chains = [problem for problem in problems for _ in range(count)]
    beginnings = [
        partial(new_chain, problem, schedule, number, starts[number // count])
        for number, problem in enumerate(of_chains)
    ]
    chains = running.run_chains(
        of_chains,
        stored.chains if stored else run_all(beginnings, "starting chains"),
        schedule,
        samples=samples,
        checkpoint=checkpoint,
        identity=identity,
    )
    groups = [chains[first : first + count] for first in range(0, len(chains), count)]
    return Sampled(problems, groups, schedule)


def _as_it_was(problem: Problem, column: ColumnOptions) -> Problem:
    """A chain must go on with the physics that it began with."""
    former = released.with_former_physics(problem, column)
    old, new = former.physics, problem.physics
    vs = np.linspace(old.slowest, old.fastest, 50)
    before, now = (rock_at(one.column, vs, np.zeros(1)) for one in (old, new))
    same_rock = np.allclose(before, now)
    if old.layered and (len(new.column.cuts) or new.floor.any() or not same_rock):
        warn(
            "this checkpoint is from an earlier version, and goes on with its physics: a flat "
            "Earth, a default density of 2.35 + 0.036 (Vp - 3)² at every Vp, and only Vs from "
            "start; name another checkpoint to sample with the present physics"
        )
    return former


def _digest_parts(problem: Problem) -> tuple[Any, ...]:
    """Rounded, so that another machine's last digits do not matter."""
    physics = problem.physics
    parts: list[Any] = [physics.least_vs, physics.slowest, physics.fastest, *physics.observables]
    if physics.layered:
        parts += [physics.floor, physics.water, *physics.column]
    return tuple(np.nan_to_num(np.asarray(part, np.float32)) for part in parts)


def _identify_run(
    problems: list[Problem],
    starts: list[xr.DataArray | None],
    sampling: Sampling,
    chains: int,
    physics: list[tuple[Any, ...]],
) -> str:
    """Stored checkpoints hold this digest, so neither its parts nor their order may change."""
    slots = [slot for problem in problems for slot in problem.slots]
    first = problems[0]
    return fingerprint(
        *(
            part
            for one, own in zip(problems, physics, strict=True)
            for part in (*one.mesh, *own, *one.prior)
        ),
        *(values for slot in slots for values in (slot.picks.time, slot.picks.kernel.data)),
        *(None if one is None else one.values for one in starts),
        (chains, sampling.thin, sampling.draws, sampling.seed, first.prior_only, first.retrace),
    )


def _check_schedule(
    sampling: Sampling, samples: int, stored: running.Checkpoint | None
) -> Schedule:
    usual = stored.schedule.burn_in if stored else samples // 2
    schedule = Schedule(
        burn_in=usual if sampling.burn_in is None else sampling.burn_in,
        thin=sampling.thin,
        draws=sampling.draws,
        seed=sampling.seed,
    )
    if (samples - schedule.burn_in) // schedule.thin < _MIN_DRAWS:
        raise GeotomoError(
            f"a burn_in of {schedule.burn_in:,} and a thin of {schedule.thin} leave fewer than "
            f"{_MIN_DRAWS} draws of {samples:,} samples"
        )
    if stored and (stored.schedule != schedule or stored.chains[0].steps > samples):
        raise GeotomoError(
            f"the checkpoint has a burn_in of {stored.schedule.burn_in:,} and "
            f"{stored.chains[0].steps:,} samples already, so it is left alone"
        )
    return schedule
