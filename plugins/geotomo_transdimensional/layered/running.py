"""One site's chains, in rounds through dask, until they converge or have taken their steps."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.io import open_checkpoint
from geotomo.parallel import run_all
from geotomo.progress import progress
from geotomo.schema import fingerprint
from geotomo_transdimensional.layered.chains import (
    SEGMENT,
    Chain,
    Keeping,
    advance_chain,
    kept_draws,
    new_chain,
    temper_chain,
)
from geotomo_transdimensional.layered.convergence import Convergence, measure_convergence
from geotomo_transdimensional.layered.state import Draws, Replicas, Target
from geotomo_transdimensional.options import Sampling
from geotomo_transdimensional.running import Location

MAX_STEPS = 240_000
"""Chains that are to run until they converge give up after so many steps of all their replicas."""
TRIAL_STEPS = 12_000
"""Chains are tempered from here on if they mix slowly. That would only slow the others."""
_SLOW_MIXING = 50
_FIRST_ROUND = 6000
_LONGEST_ROUND = 5000
_MIN_DRAWS = 4


class Run(NamedTuple):
    """Finished chains. `draws` are shaped (chain, draw, ...), and `tallies` (chain, move, ...)."""

    draws: Draws
    tallies: np.ndarray
    convergence: Convergence
    steps: int
    burn_in: int


def run_chains(
    target: Target,
    sampling: Sampling,
    *,
    count: int,
    depths: np.ndarray,
    checkpoint: Location | None,
) -> Run:
    """Vs at `depths`, in km below the solid's surface, must converge."""
    keeping = Keeping(sampling.burn_in or 0, sampling.thin, sampling.draws)
    last = sampling.samples or keeping.first + MAX_STEPS
    if (last - _burn_in(sampling, last)) // sampling.thin < _MIN_DRAWS:
        raise GeotomoError(
            f"a burn_in of {_burn_in(sampling, last):,} and a thin of {sampling.thin} leave fewer "
            f"than {_MIN_DRAWS} draws of {last:,} samples"
        )
    identity = _identify_run(target, keeping, count, sampling.seed)
    chains = None if checkpoint is None else _read(checkpoint, identity)
    chains = chains or [new_chain(target, sampling.seed, number) for number in range(count)]
    if sampling.samples and chains[0].steps > sampling.samples:
        raise GeotomoError(
            f"the checkpoint has {chains[0].steps:,} samples already, so it is left alone"
        )

    def finish(chains: list[Chain]) -> Run:
        steps = chains[0].steps
        burn_in = _burn_in(sampling, steps)
        draws = kept_draws(chains, keeping, burn_in)
        convergence = measure_convergence(target.prior, draws, depths, most_draws=keeping.draws)
        return Run(
            draws, np.stack([chain.tallies for chain in chains]), convergence, steps, burn_in
        )

    total = sampling.samples and sampling.samples - chains[0].steps
    with progress("sampling", total) as advance:
        while (done := chains[0].steps) < last:
            enough = done - keeping.first >= max(_FIRST_ROUND, 2 * _MIN_DRAWS * keeping.thin)
            if done == TRIAL_STEPS and _mix_slowly(target, chains, keeping, depths):
                chains = [temper_chain(chain) for chain in chains]
            if sampling.samples is None and enough:
                run = finish(chains)
                work = (done - keeping.first) * len(chains[0].replicas.model)
                if run.convergence.is_reached or work >= MAX_STEPS:
                    return run
                advance(0, _describe(run.convergence))
            until = _end_of_round(done, last)
            step = partial(advance_chain, target, keeping=keeping, seed=sampling.seed, until=until)
            calls = [partial(step, chain, number=number) for number, chain in enumerate(chains)]
            chains = run_all(calls, "chains")
            # A last, partial segment is not stored: an extension takes it again, whole.
            if checkpoint is not None and until % SEGMENT == 0:
                write(chains, checkpoint, identity)
            advance(until - done)
    return finish(chains)


def _mix_slowly(target: Target, chains: list[Chain], keeping: Keeping, depths: np.ndarray) -> bool:
    """If too few draws are kept yet to tell, they are taken to."""
    burn_in = max(keeping.first, TRIAL_STEPS // 4)
    if (TRIAL_STEPS - burn_in) // keeping.thin_at(TRIAL_STEPS) < 2 * _MIN_DRAWS:
        return True
    draws = kept_draws(chains, keeping, burn_in)
    found = measure_convergence(target.prior, draws, depths, most_draws=keeping.draws)
    return bool(found.effective_samples[-1] < min(_SLOW_MIXING, draws.spread.size / 8))


def _burn_in(sampling: Sampling, steps: int) -> int:
    if sampling.burn_in is not None:
        return sampling.burn_in
    return steps // (2 if sampling.samples else 4)


def _end_of_round(done: int, last: int) -> int:
    """Rounds do not depend on the clock, so that a run always stops at the same step."""
    length = max(min(done // 5, _LONGEST_ROUND), _FIRST_ROUND - done)
    end = min(done + max(int(length), SEGMENT), last)
    whole = (min(end, TRIAL_STEPS) if done < TRIAL_STEPS else end) // SEGMENT * SEGMENT
    return whole if whole > done else last


def _describe(convergence: Convergence) -> str:
    return (
        f"R-hat {convergence.r_hat.max():.2f}, {convergence.effective_samples[-1]:.0f} of "
        f"{convergence.wanted_samples} effective samples"
    )


def _identify_run(target: Target, keeping: Keeping, count: int, seed: int) -> str:
    """Stored checkpoints hold this digest, so neither its parts nor their order may change.

    Arrays are rounded, so that another machine's last digits do not matter.
    """
    observables, *values = target.data
    parts = (*target.physics, *observables, *values, *target.prior)
    rounded = (np.nan_to_num(np.asarray(part, np.float32)) for part in parts)
    return fingerprint("layers", *rounded, (*keeping, count, seed))


def write(chains: list[Chain], path: Location, identity: str) -> None:
    rows = [
        {
            "tallies": chain.tallies,
            **chain.replicas._asdict(),
            **{f"drawn_{name}": values for name, values in chain.drawn._asdict().items()},
        }
        for chain in chains
    ]
    variables = {}
    for name in rows[0]:
        values = np.stack([row[name] for row in rows])
        variables[f"chain_{name}"] = [f"{name}_{axis}" for axis in range(values.ndim)], values
    attrs = {"transdimensional_checkpoint": identity, "steps": chains[0].steps}
    xr.Dataset(variables, attrs=attrs).tomo.save(path, overwrite=True)


def _read(path: Location, identity: str) -> list[Chain] | None:
    stored = open_checkpoint(path, "transdimensional", identity)
    if stored is None:
        return None
    arrays = {str(name).removeprefix("chain_"): stored[name].values for name in stored.variables}
    return [
        Chain(
            steps=int(stored.attrs["steps"]),
            replicas=Replicas(*(arrays[name][number].copy() for name in Replicas._fields)),
            tallies=arrays["tallies"][number].copy(),
            drawn=Draws(*(arrays[f"drawn_{name}"][number].copy() for name in Draws._fields)),
        )
        for number in range(len(arrays["model"]))
    ]
