"""Starting the chains or resuming them from a checkpoint, and running them to the end."""

from functools import partial

import xarray as xr

from geotomo import GeotomoError
from geotomo.parallel import run_all
from geotomo.schema import fingerprint
from geotomo_transdimensional import running
from geotomo_transdimensional.chains import Chain, Schedule
from geotomo_transdimensional.options import Sampling
from geotomo_transdimensional.problem import Problem
from geotomo_transdimensional.starting import new_chain

_MIN_DRAWS = 4


def sample_chains(
    problems: list[Problem],
    starts: list[xr.DataArray | None],
    *,
    sampling: Sampling,
    chain_counts: list[int],
    checkpoint: running.Location | None,
) -> tuple[list[list[Chain]], Schedule]:
    """Each problem's finished chains, and the schedule that they followed."""
    identities = {count: _identify_run(problems, starts, sampling, count) for count in chain_counts}
    stored = None if checkpoint is None else running.read(checkpoint, [*identities.values()])
    count = len(stored.chains) // len(problems) if stored else chain_counts[0]
    schedule = _check_schedule(sampling, stored)
    of_chains = [problem for problem in problems for _ in range(count)]
    beginnings = [
        partial(new_chain, problem, schedule, number, starts[number // count])
        for number, problem in enumerate(of_chains)
    ]
    chains = running.run_chains(
        of_chains,
        stored.chains if stored else run_all(beginnings, "starting chains"),
        schedule,
        samples=sampling.samples,
        checkpoint=checkpoint,
        identity=identities[count],
    )
    return [chains[first : first + count] for first in range(0, len(chains), count)], schedule


def _identify_run(
    problems: list[Problem], starts: list[xr.DataArray | None], sampling: Sampling, chains: int
) -> str:
    """Stored checkpoints hold this digest, so neither its parts nor their order may change."""
    slots = [slot for problem in problems for slot in problem.slots]
    first = problems[0]
    return fingerprint(
        *(part for one in problems for part in (*one.mesh, *one.physics, *one.prior)),
        *(values for slot in slots for values in (slot.picks.time, slot.picks.kernel.data)),
        *(None if one is None else one.values for one in starts),
        (chains, sampling.thin, sampling.draws, sampling.seed, first.prior_only, first.retrace),
    )


def _check_schedule(sampling: Sampling, stored: running.Checkpoint | None) -> Schedule:
    usual = stored.schedule.burn_in if stored else sampling.samples // 2
    schedule = Schedule(
        burn_in=usual if sampling.burn_in is None else sampling.burn_in,
        thin=sampling.thin,
        draws=sampling.draws,
        seed=sampling.seed,
    )
    if (sampling.samples - schedule.burn_in) // schedule.thin < _MIN_DRAWS:
        raise GeotomoError(
            f"a burn_in of {schedule.burn_in:,} and a thin of {schedule.thin} leave fewer than "
            f"{_MIN_DRAWS} draws of {sampling.samples:,} samples"
        )
    if stored and (stored.schedule != schedule or stored.chains[0].steps > sampling.samples):
        raise GeotomoError(
            f"the checkpoint has a burn_in of {stored.schedule.burn_in:,} and "
            f"{stored.chains[0].steps:,} samples already, so it is left alone"
        )
    return schedule
