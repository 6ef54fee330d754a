"""All the chains, in rounds through dask, with a checkpoint after each."""

import os
import time
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.io import open as open_store
from geotomo.io import open_checkpoint
from geotomo.parallel import run_all
from geotomo.progress import progress
from geotomo_transdimensional.chains import Chain, Schedule, advance_chain
from geotomo_transdimensional.problem import Problem

_SECONDS_A_ROUND = 8.0

Location = str | os.PathLike[str]


class Checkpoint(NamedTuple):
    """What a checkpoint holds."""

    chains: list[Chain]
    schedule: Schedule


def run_chains(
    problems: list[Problem],
    chains: list[Chain],
    schedule: Schedule,
    *,
    samples: int,
    checkpoint: Location | None,
    identity: str,
) -> list[Chain]:
    """Take each chain, with its problem, to `samples` steps."""
    segment = problems[0].segment
    segments = 1
    done = chains[0].steps
    with progress("sampling", samples - done) as advance:
        while done < samples:
            # A last, partial segment is not stored: an extension takes it again, whole.
            whole = samples // segment * segment
            until = min((done // segment + segments) * segment, whole) if done < whole else samples
            began = time.perf_counter()
            calls = [
                partial(
                    advance_chain, problem, chain, schedule=schedule, number=number, until=until
                )
                for number, (problem, chain) in enumerate(zip(problems, chains, strict=True))
            ]
            chains = run_all(calls, "chains")
            segments = int(
                np.clip(
                    segments * _SECONDS_A_ROUND / (time.perf_counter() - began), 1, 4 * segments
                )
            )
            if checkpoint is not None and until <= whole:
                write(chains, schedule, checkpoint, identity)
            misfit, acceptance = np.mean([chain.latest for chain in chains], axis=0)
            cells = np.mean([chain.cell_count for chain in chains])
            advance(
                until - done, f"misfit {misfit:.3g} s, {cells:.0f} cells, {acceptance:.0%} accepted"
            )
            done = until
    return chains


def write(chains: list[Chain], schedule: Schedule, path: Location, identity: str) -> None:
    arrays = {
        name: np.stack([getattr(chain, name) for chain in chains])
        for name in Chain.__dataclass_fields__
    }
    variables = {
        f"chain_{name}": ([f"{name}_{axis}" for axis in range(values.ndim)], values)
        for name, values in arrays.items()
    }
    attrs = {"transdimensional_checkpoint": identity, **asdict(schedule)}
    xr.Dataset(variables, attrs=attrs).tomo.save(path, overwrite=True)


def identity_of(path: Location) -> str:
    """That of the run whose checkpoint `read` has found."""
    return str(open_store(path).attrs["transdimensional_checkpoint"])


def read(path: Location, identities: list[str]) -> Checkpoint | None:
    """The chains in a checkpoint of any of some runs, and their schedule; None if there is none."""
    try:
        stored = open_checkpoint(path, "transdimensional", identities[0])
    except GeotomoError:
        if len(identities) == 1:
            raise
        return read(path, identities[1:])
    if stored is None:
        return None
    if "chain_profiles" not in stored:
        # Written before proposals were screened; each chain takes profiles from its model.
        none = np.empty((stored.sizes["position_0"], 0, 0))
        stored["chain_profiles"] = [f"profiles_{axis}" for axis in range(3)], none
    arrays = [stored[f"chain_{name}"].values for name in Chain.__dataclass_fields__]
    schedule = Schedule(**{name: stored.attrs[name] for name in Schedule.__dataclass_fields__})
    chains = [Chain(*map(np.array, one)) for one in zip(*arrays, strict=True)]
    return Checkpoint(chains, schedule)
