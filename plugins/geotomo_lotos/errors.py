"""Standard errors of the velocities, and what they add to those of the hypocentres.

The posterior is that of the smoothing which predicts held-out picks best, with the 1-D model among
the unknowns. A result is wrong by that posterior's spread, and by its own distance from the
posterior's mean: the bias of a stronger smoothing or of a fixed start.
"""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from geotomo.inverse import ModelSpace, Stepping, solve
from geotomo.location import normal_matrices
from geotomo_lotos.iteration import Workflow
from geotomo_lotos.parameters import Lattice, Pair, group
from geotomo_lotos.priors import S_SMOOTHING, SMOOTHING, Regularisation, free_layers
from geotomo_lotos.smoothing import choose_smoothing
from geotomo_lotos.state import State

# Closer than a step's: the least certain combinations, such as depth with velocity, converge last.
_TOLERANCE = 0.004


class Errors(NamedTuple):
    """`slowness` has rows for the P anomaly, the S anomaly and their difference."""

    slowness: np.ndarray
    hypocentres: np.ndarray
    """The 4 × 4 covariance that they give each event."""
    converged: bool


def estimate_errors(workflow: Workflow, state: State, pair: Pair, samples: int) -> Errors:
    """On the last lattice, whose parameters are `pair`. The location must have its kernel."""
    grid, levels = state.prior.grid, state.prior.levels
    assert grid is not None and levels is not None  # noqa: PT018
    lattice = Lattice(grid, levels, 0)
    pair = tuple(replace(one, coarse=group(lattice, one.positions)) for one in pair)
    (usual,), terms, start = workflow.problem(replace(state, parameters=np.zeros(0)), [pair])
    length = workflow.ray_length(state)
    p, s = (Regularisation(length, strength=name) for name in (SMOOTHING, S_SMOOTHING))
    others = {name: usual[name] for name in ("delays", "events")}
    settings = workflow.settings
    notes = state.notes
    means = workflow.layer_means(state)
    tuned = settings.smoothing is settings.vertical_smoothing is settings.damping is None
    if not tuned or "s_curve" not in notes:
        p_layers, s_layers = free_layers(levels, means)
        space = ModelSpace(p=p.block(pair[0], p_layers), s=s.block(pair[1], s_layers), **others)
        notes = choose_smoothing(space, terms[0], start, notes, settings.seed)
    strengths = {name: value**2 for name, value in notes["best"].items()}

    p_layers, s_layers = free_layers(levels, np.zeros((2, len(levels))) if means is None else means)
    space = ModelSpace(p=p.block(pair[0], p_layers), s=s.block(pair[1], s_layers), **others)
    stepping = Stepping(start.iterations, (), solver="lsqr", tolerance=_TOLERANCE)
    start = replace(start, parameters=())
    solution = solve(space, terms, start=start, strengths=strengths, stepping=stepping)
    generator = np.random.default_rng(settings.seed)
    system = solution.problem.system(solution)
    mean, draws, converged = system.draw_errors(
        np.concatenate([own.total for own in solution.weights]), strengths, samples, generator
    )
    del system

    best = space.offsets(mean)
    bias = {
        name: space[name].mean + best[name] - start.model[name] for name in ("p", "s", "delays")
    }
    variance = np.zeros((3, state.anomaly.shape[1]))
    covariance = np.zeros((len(state.location.hypocentres), 4, 4))
    for own in chain([bias], map(space.offsets, draws.T / np.sqrt(samples))):
        slowness = np.array([own["p"], own["s"] + settings.ratio * own["p"]])
        variance += np.square([*slowness, slowness[1] - slowness[0]])
        shift = _shift_events(workflow, state, slowness, own["delays"])
        covariance += shift[:, :, None] * shift[:, None]
    return Errors(np.sqrt(variance), covariance, converged)


def _shift_events(
    workflow: Workflow, state: State, slowness: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """How far each event would move if the model changed by this much."""
    picks, location = workflow.picks, state.location
    assert location.kernel is not None
    by_wave = location.kernel @ slowness.T.astype(np.float32)
    late = by_wave[np.arange(len(picks)), picks.wave] + delays[2 * picks.station + picks.wave]
    weights = (
        location.in_use(picks, state.noise) * picks.weight / state.noise.sigma[picks.wave] ** 2
    )
    normal = normal_matrices(picks, location.design, weights) + 1e-7 * np.eye(4)
    pull = picks.total((weights * late)[:, None] * location.design)
    return np.linalg.solve(normal, pull[..., None])[..., 0]
