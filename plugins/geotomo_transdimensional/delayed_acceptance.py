"""The first stage of delayed acceptance: times from depth kernels, with no root to find.

The kernels are those of one profile for each tile. They decide only how much work is saved: the
second stage undoes their error (Christen and Fox, 2005).
"""

from math import log

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward import Layers, column_kernels, column_values
from geotomo_transdimensional.columns import Physics
from geotomo_transdimensional.state import Model, Picks, Surrogate, Work
from geotomo_transdimensional.updating import copy_row, is_timed, update_times
from geotomo_transdimensional.voronoi import NUCLEUS_VELOCITY, Mesh, Runs

# Some proposals pass whatever the kernels say, so that poor kernels cannot trap a chain.
_MIN_PROBABILITY = 0.02


@compiled
def tile_profiles(mesh: Mesh, runs: Runs, nuclei: np.ndarray) -> np.ndarray:
    """The mean Vs of each (tile, level)."""
    profiles = np.zeros((len(mesh.boxes), len(mesh.z)))
    for tile in range(len(mesh.boxes)):
        members = mesh.members[mesh.first[tile] : mesh.first[tile + 1]]
        for column in members:
            for run in range(runs.length[column]):
                for level in range(runs.start[column, run], runs.start[column, run + 1]):
                    profiles[tile, level] += nuclei[
                        runs.owner[column, run], NUCLEUS_VELOCITY
                    ] / len(members)
    return profiles


def summed_kernels(mesh: Mesh, physics: Physics, profiles: np.ndarray) -> np.ndarray:
    """`Surrogate.kernels` of profiles, with Vp and density following Vs; 0 for a missing mode."""
    kernels = np.zeros((len(profiles), len(mesh.z) + 1, physics.slots))
    for tile, profile in enumerate(profiles):
        members = mesh.members[mesh.first[tile] : mesh.first[tile + 1]]
        column = members[np.argsort(physics.floor[members])[len(members) // 2]]
        top = physics.top_level[column]
        vs = profile[top:].copy()
        thickness = np.diff(mesh.tops[top + 1 :], prepend=physics.floor[column])
        model = (
            physics.column._replace(water_depth=float(physics.water[column])),
            Layers(np.append(thickness, 0.0), vs, np.empty(0), np.empty(0)),
            physics.observables,
        )
        phase, velocity = np.full((2, physics.slots), np.nan)
        column_values(*model, phase, velocity)
        by_ln_vs = column_kernels(*model, phase, False, False)[0]
        kernels[tile, top + 1 :] = -(by_ln_vs / vs).T / velocity**2
    return np.nan_to_num(kernels, posinf=0, neginf=0).cumsum(axis=1)


@compiled
def new_surrogate(mesh: Mesh, picks: Picks, model: Model, kernels: np.ndarray) -> Surrogate:
    surrogate = Surrogate(
        kernels=kernels,
        tile=np.empty(len(mesh.x), np.int64),
        present=np.empty_like(model.columns.slowness),
        proposed=np.empty_like(model.columns.slowness),
        shift=np.empty(len(picks.time)),
    )
    for tile in range(len(kernels)):
        for column in mesh.members[mesh.first[tile] : mesh.first[tile + 1]]:
            surrogate.tile[column] = tile
            _estimate(kernels[tile], model.columns.runs, column, model.nuclei, surrogate.present)
    return surrogate


@inner
def _estimate(
    kernel: np.ndarray, runs: Runs, row: int, nuclei: np.ndarray, slowness: np.ndarray
) -> None:
    """A row's slowness, but for a constant."""
    for slot in range(kernel.shape[1]):
        slowness[row, slot] = 0.0
    for run in range(runs.length[row]):
        top, bottom = np.uint32(runs.start[row, run]), np.uint32(runs.start[row, run + 1])
        vs = nuclei[runs.owner[row, run], NUCLEUS_VELOCITY]
        for slot in range(kernel.shape[1]):
            slowness[row, slot] += (kernel[bottom, slot] - kernel[top, slot]) * vs


@inner
def estimate_shift(
    picks: Picks, model: Model, work: Work, surrogate: Surrogate, changed: int
) -> None:
    for row in range(changed):
        column = work.changed[row]
        if is_timed(picks, column):
            kernel = surrogate.kernels[surrogate.tile[column]]
            _estimate(kernel, work.runs, row, model.nuclei, surrogate.proposed)
    update_times(
        picks, work.changed[:changed], surrogate.present, surrogate.proposed, surrogate.shift
    )


@inner
def first_stage_log_probability(log_ratio: float) -> float:
    """Of passing the first stage, for an estimate of the acceptance ratio."""
    return min(max(log_ratio, log(_MIN_PROBABILITY)), 0.0)


@inner
def commit_estimates(picks: Picks, work: Work, surrogate: Surrogate, changed: int) -> None:
    for row in range(changed):
        if is_timed(picks, work.changed[row]):
            copy_row(surrogate.proposed, row, surrogate.present, work.changed[row])
