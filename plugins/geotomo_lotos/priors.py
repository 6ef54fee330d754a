"""The method's blocks: how smoothing and damping become priors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geotomo.forward import BodyRays
from geotomo.inverse import Block, MultilevelBlock, Prior
from geotomo_lotos.parameters import Parameters, layers

SMOOTHING = "smoothing"
S_SMOOTHING = "s_smoothing"
"""The strengths that are tuned, for P and for S: the squares of the option `smoothing`."""

# The anomaly that a smoothing or damping of 1 allows over the length of a typical ray.
_TYPICAL_ANOMALY = 0.05
# A step beyond this share of a ray's length would outrun the linearisation.
REACH = 0.2


class FreeLayers(NamedTuple):
    """Depths at which the whole level is an unknown, and the prior mean of each."""

    levels: np.ndarray
    mean: np.ndarray


def free_layers(levels: np.ndarray | None, means: np.ndarray | None) -> list[FreeLayers | None]:
    """For P and for S; None if there are no `means`."""
    if levels is None or means is None:
        return [None, None]
    return [FreeLayers(levels, mean) for mean in means]


@dataclass(frozen=True)
class Regularisation:
    """Dimensionless weights on the total change from the start. None follows the `strength`."""

    length: float
    """Of a typical ray, km."""
    vertical_smoothing: float | None = None
    damping: float | None = None
    strength: str | float = SMOOTHING

    def priors(self, parameters: Parameters) -> list[Prior]:
        scale = 1 / (_TYPICAL_ANOMALY * np.sqrt(self.length))
        size = sparse.diags_array(np.sqrt(parameters.volume) / self.length)
        weighted = (
            (parameters.horizontal, None),
            (parameters.vertical, self.vertical_smoothing),
            (size, self.damping),
        )
        return [
            Prior(scale * operator, self.strength if weight is None else weight**2)
            for operator, weight in weighted
        ]

    def block(self, parameters: Parameters, free: FreeLayers | None = None) -> Block:
        """With `free` layers, whole levels are unknowns too, under the prior of `minimum_1d`."""
        if free is not None:
            return self._block_with_layers(parameters, free)
        mean = np.broadcast_to(0.0, parameters.to_grid.shape[0])
        priors = self.priors(parameters)
        if parameters.coarse is None:
            return Block(mean, *priors, basis=parameters.to_grid)
        return MultilevelBlock(mean, *priors, basis=parameters.to_grid, coarse=parameters.coarse)

    def _block_with_layers(self, parameters: Parameters, free: FreeLayers) -> Block:
        levels = free.levels
        nodes = parameters.to_grid.shape[0]
        whole = sparse.kron(sparse.eye_array(len(levels)), np.ones((nodes // len(levels), 1)))
        layered = Regularisation(self.length, strength=1.0).priors(layers(levels, self.length**2))
        count = parameters.to_grid.shape[1]
        own = sparse.eye_array(count, count + len(levels), format="csr")
        other = sparse.eye_array(len(levels), count + len(levels), k=count, format="csr")
        priors = [
            replace(prior, operator=prior.operator @ columns)
            for group, columns in ((self.priors(parameters), own), (layered, other))
            for prior in group
        ]
        coarse = parameters.coarse
        return MultilevelBlock(
            np.repeat(free.mean, nodes // len(levels)),
            *priors,
            basis=sparse.hstack([parameters.to_grid, whole], "csr", np.float32),
            coarse=sparse.csr_array((own.shape[1], 0) if coarse is None else own.T @ coarse),
        )


def typical_length(rays: BodyRays) -> float:
    _, _, height = (rays.source - rays.receiver).T
    return float(np.median(np.hypot(rays.arcs.length, height)))


def station_delays(stations: int, sizes: np.ndarray) -> Block:
    """P and S terms of these expected sizes, in s. Those of size 0 stay at 0."""
    sizes = np.tile(sizes, stations)
    prior = Prior(sparse.diags_array(1 / np.maximum(sizes, 1e-9)), 1.0)
    return Block(np.zeros(len(sizes)), prior, constrain=lambda delays: delays * (sizes > 0))
