"""Errors of relative locations, from how much each station's residuals could move them.

Differences at one station share its picks, its records and its paths, so they are not independent,
and errors that take them to be are several times too small. Stations are nearly independent of each
other. The variance is therefore the sum over stations of the squared shift that each one's
residuals cause: the cluster-robust, or sandwich, estimate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geotomo.forward import Earth
from geotomo.inverse import offsets_between
from geotomo.progress import progress
from geotomo_double_difference.equations import TIME, NormalEquations, sum_by
from geotomo_double_difference.network import Network
from geotomo_double_difference.stepping import DEPTH, Relocation

# More stations than this are solved for in groups, with random signs.
_MOST_GROUPS = 32
_TOLERANCE = 1e-2
_MOST_LEVERAGE = 0.9
_MOST_VELOCITY_ERROR = 0.05
# The absorbed part of a model's error over the part that is seen, in synthetic 3-D crusts.
_ABSORBED = 1.5


class Errors(NamedTuple):
    """Each event's covariance east, north, down and in time about its cluster's centroid, and the
    variance of its position about its neighbours'; in km and s."""

    covariance: np.ndarray
    from_neighbours: np.ndarray
    converged: bool


def estimate_errors(
    network: Network, found: Relocation, velocity_error: float, seed: int
) -> Errors:
    """`velocity_error` is a share of the velocity at the sources, which distorts each cluster."""
    equations, links = found.equations, network.links
    pull = _restored_residuals(network, found)
    strength = np.bincount(links.station, pull**2, len(links.stations))
    group = np.argsort(np.argsort(-strength)) % _MOST_GROUPS
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], len(strength))
    groups = np.unique(group[strength > 0])

    own = equations.inverse
    typical = pd.Series(np.einsum("ijj->i", own[:, :TIME, :TIME]))
    # A weakly linked event must not pass its error to the centroid.
    weight = (
        1 / np.maximum(typical, typical.groupby(network.cluster).transform("median")).to_numpy()
    )
    share = weight / np.bincount(network.cluster, weight)[network.cluster] * (network.sizes > 1)
    neighbours = _neighbour_means(equations)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - sum_by(network.cluster, values * share[:, None])[network.cluster]

    def from_neighbours(values: np.ndarray) -> np.ndarray:
        return np.sum((values - neighbours @ values)[:, :TIME] ** 2, axis=1)

    covariance = np.zeros_like(own)
    local = np.zeros(len(own))
    converged = True
    with progress("errors", len(groups)) as advance:
        for number in groups:
            rhs = equations.pull(pull, signs * (group == number))
            shift, done = equations.solve(rhs, _TOLERANCE)
            converged &= done
            local += from_neighbours(shift)
            shift = centred(shift)
            covariance += shift[:, :, None] * shift[:, None, :]
            advance()
    # An event with few rays fits them all, and its residuals say nothing of its error.
    least = np.einsum("ijj->ij", own) * (1 - share[:, None]) ** 2
    axes = np.arange(4)
    covariance[:, axes, axes] = np.maximum(covariance[:, axes, axes], least)
    local = np.maximum(local, typical.to_numpy())

    hypocentres = found.solution.model["events"]
    first = np.unique(network.cluster, return_index=True)[1][network.cluster]
    stretch = velocity_error * centred(offsets_between(hypocentres[first], hypocentres))
    # Rays that all bend alike turn and shear a cluster too, so the error is in any direction.
    covariance[:, :TIME, :TIME] += np.sum(stretch**2, axis=1)[:, None, None] * np.eye(TIME)
    local = np.where(network.sizes > 1, local + TIME * from_neighbours(stretch), np.nan)
    return Errors(covariance, local, converged)


def usual_velocity_error(found: Relocation, earth: Earth) -> float:
    """The residuals' growth with separation, as a share of the slowness at the sources.

    That is the part of the model's error that relocation cannot absorb. The part that it does
    absorb, by distorting the cluster, is taken to be in proportion.
    """
    table = found.term.levels(found.solution.linearisations[0]).table
    table = table[table["type"] != "absolute"]
    depth = np.median(found.solution.model["events"][:, DEPTH])
    speed = earth.reference(np.array([depth]))[(table["wave"] == "S").to_numpy(int), 0]
    share = np.average(table["growth"] * speed, weights=table["count"] / table["noise"] ** 2)
    return float(min(_ABSORBED * share, _MOST_VELOCITY_ERROR))


def _restored_residuals(network: Network, found: Relocation) -> np.ndarray:
    """Weighted residuals, with what the fit has taken from them put back."""
    equations, rays = found.equations, network.links.rays
    weights = found.solution.weights[0]
    leverage = np.zeros(len(rays.event))
    for row in range(4):
        spread = np.einsum("ij,ij->i", equations.inverse[rays.event, row], equations.design)
        leverage += equations.design[:, row] * spread
    total = weights.total
    left = 1 - np.minimum(leverage * equations.on_rays(total), _MOST_LEVERAGE)
    left = (left[rays.first] + left[np.where(rays.second < 0, rays.first, rays.second)]) / 2
    # Downweighted rows pull, but do not stiffen the solution as their weights suggest.
    stiffness = weights.base[weights.outlier == 1].sum() / total.sum()
    return total * found.solution.residuals[0] / np.sqrt(left) / max(stiffness, 0.5)


def _neighbour_means(equations: NormalEquations) -> sparse.csr_array:
    """The matrix that averages over each event's linked events, by the links' weights."""
    graph = equations.graph
    half = sparse.coo_array((equations.strength, (graph.lesser, graph.greater)), (graph.size,) * 2)
    whole = (half + half.T).tocsr()
    return sparse.diags_array(1 / np.maximum(whole.sum(axis=1), np.finfo(float).tiny)) @ whole
