"""A chain between segments, and its advance.

Every segment rebuilds the running state from the nuclei alone and has seeds of its own. So a chain
is the same however its segments are shared among calls, workers and restarts.
"""

from dataclasses import dataclass

import numpy as np

from geotomo.progress import progress
from geotomo_transdimensional.columns import PHASE, SLOWNESS, lay_columns, solve_columns
from geotomo_transdimensional.delayed_acceptance import summed_kernels, tile_profiles
from geotomo_transdimensional.problem import Problem
from geotomo_transdimensional.state import (
    ACCEPTED,
    NOISE,
    PROPOSED,
    Draws,
    Model,
    Picks,
    Plan,
)
from geotomo_transdimensional.stepping import take_steps

# Checkpoints hold these in one array.
_STEPS, _THIN, _CELL_COUNT = range(3)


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
    profiles: np.ndarray
    """Those whose kernels judge proposals first, if any yet. They change only in burn-in."""

    @property
    def steps(self) -> int:
        return int(self.position[_STEPS])

    @property
    def thin(self) -> int:
        return int(self.position[_THIN])

    @property
    def cell_count(self) -> int:
        return int(self.position[_CELL_COUNT])


def rebuild_state(problem: Problem, chain: Chain) -> tuple[Model, Picks]:
    """The running state of a chain's present model, computed from scratch."""
    count = chain.cell_count
    columns, _ = lay_columns(problem.mesh, problem.physics, chain.nuclei, count)
    picks = problem.straight[0]
    model = Model(
        nuclei=chain.nuclei.copy(),
        rows=np.arange(problem.prior.max_cells),
        cell_count=np.array([count]),
        noise=chain.noise.copy(),
        columns=columns,
        residual=np.empty(len(picks.time)),
    )
    return model, retrace_rays(problem, model, picks)


def retrace_rays(problem: Problem, model: Model, former: Picks) -> Picks:
    """The rays of a model, whose residuals are made theirs. Only outdated columns are solved."""

    def solve(wanted: np.ndarray) -> None:
        solve_columns(problem.mesh, problem.physics, model.nuclei, model.columns, wanted)

    picks, kernel = problem.straight
    if problem.retrace and not problem.prior_only:
        solve(np.where(former.crossed, SLOWNESS, PHASE))
        picks, kernel = problem.trace_bent_rays(model.columns.phase)
    solve(picks.crossed * SLOWNESS)
    model.residual[:] = picks.time - kernel @ model.columns.slowness.ravel()
    return picks


def advance_chain(
    problem: Problem, chain: Chain, *, schedule: Schedule, number: int, until: int
) -> Chain:
    """The chain after `until` steps in all."""
    with progress("stepping", shown=False) as advance:
        while (done := chain.steps) < until:
            end = min((done // problem.segment + 1) * problem.segment, until)
            chain = _run_segment(problem, chain, schedule=schedule, number=number, end=end)
            advance()
    return chain


def _run_segment(
    problem: Problem, chain: Chain, *, schedule: Schedule, number: int, end: int
) -> Chain:
    done = chain.steps
    thin = chain.thin
    drawn = [Draws(chain.drawn_nuclei, chain.drawn_noise, chain.drawn_scores)]
    while (end - schedule.burn_in) // thin > schedule.draws:
        thin *= 2
        drawn = [Draws(*(values[1::2] for values in drawn[0]))]

    model, picks = rebuild_state(problem, chain)
    profiles = chain.profiles
    if problem.delayed and (done < schedule.burn_in or not len(profiles)):
        profiles = tile_profiles(problem.mesh, model.columns.runs, model.nuclei)
    kernels = summed_kernels(problem.mesh, problem.physics, profiles)

    sizes = chain.sizes.copy()
    counted = chain.tallies.copy()
    tallies = np.zeros_like(counted)
    interval = problem.retrace or problem.segment
    moved = False
    for first in range(done, end, interval):
        if moved:
            picks = retrace_rays(problem, model, picks)
        last = min(first + interval, end)
        plan = _plan(schedule, np.arange(first, last) + 1, thin)
        drawn.append(allocate_draws(problem, int(plan.keep.sum())))
        seed = int(np.random.SeedSequence([schedule.seed, number, first]).generate_state(1)[0])
        added = np.zeros_like(counted)
        take_steps(
            mesh=problem.mesh,
            physics=problem.physics,
            picks=picks,
            prior=problem.prior,
            model=model,
            kernels=kernels,
            plan=plan,
            sizes=sizes,
            tallies=added,
            draws=drawn[-1],
            seed=seed,
        )
        moved = bool(added[:NOISE, ACCEPTED].any())
        tallies += added
        counted += added * (last > schedule.burn_in)

    count = model.cell_count[0]
    nuclei = model.nuclei[model.rows]
    nuclei[count:] = 0
    misfit = np.sqrt(np.sum(model.residual**2) / max(len(picks.time), 1))
    acceptance = tallies[:NOISE, ACCEPTED].sum() / max(tallies[:NOISE, PROPOSED].sum(), 1)
    kept = Draws(*map(np.concatenate, zip(*drawn, strict=True)))
    return Chain(
        position=np.array([end, thin, count]),
        nuclei=nuclei,
        noise=model.noise,
        sizes=sizes,
        tallies=counted,
        latest=np.array([misfit, acceptance]),
        drawn_nuclei=kept.nuclei,
        drawn_noise=kept.noise,
        drawn_scores=kept.scores,
        profiles=profiles,
    )


def _plan(schedule: Schedule, steps: np.ndarray, thin: int) -> Plan:
    after = steps - schedule.burn_in
    return Plan(
        adapt=np.where(after > 0, 0, np.maximum(0.02, steps**-0.4)),
        power=np.ones(len(steps)),
        keep=(after > 0) & (after % thin == 0),
    )


def allocate_draws(problem: Problem, count: int) -> Draws:
    nuclei = np.full((count, problem.prior.max_cells, 4), np.nan, np.float32)
    return Draws(nuclei, np.empty((count, len(problem.slots), 2)), np.empty((count, 3)))
