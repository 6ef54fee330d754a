"""The method's blocks: how smoothing and damping become priors, and how smoothing is chosen."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geotomo.forward import BodyRays
from geotomo.inverse import Block, Folds, Prior, Tuning
from geotomo_lotos.parameters import Parameters

SMOOTHING = "smoothing"
"""The strength that is tuned: the square of the option of that name."""

# The anomaly that a smoothing or damping of 1 allows over the length of a typical ray.
_TYPICAL_ANOMALY = 0.05
# A step beyond this share of a ray's length would outrun the linearisation.
REACH = 0.2
_SMOOTHEST, _ROUGHEST, _FACTOR = 4.0, 1 / 64, 2.0
_SHARE_HELD_OUT, _LEAST_GAIN = 0.2, 0.03
# Three picks must remain beyond the four that the event itself takes.
_LEAST_KEPT = 7
_LEAST_HELD_OUT = 10


@dataclass(frozen=True)
class Regularisation:
    """Dimensionless weights on the total change from the start. None follows `SMOOTHING`."""

    length: float
    """Of a typical ray, km."""
    vertical_smoothing: float | None = None
    damping: float | None = None

    def priors(self, parameters: Parameters) -> list[Prior]:
        scale = 1 / (_TYPICAL_ANOMALY * np.sqrt(self.length))
        size = sparse.diags_array(np.sqrt(parameters.volume) / self.length)
        weighted = (
            (parameters.horizontal, None),
            (parameters.vertical, self.vertical_smoothing),
            (size, self.damping),
        )
        return [
            Prior(scale * operator, SMOOTHING if weight is None else weight**2)
            for operator, weight in weighted
        ]

    def block(self, parameters: Parameters) -> Block:
        mean = np.broadcast_to(0.0, parameters.to_grid.shape[0])
        return Block(mean, *self.priors(parameters), basis=parameters.to_grid)


def typical_length(rays: BodyRays) -> float:
    _, _, height = (rays.source - rays.receiver).T
    return float(np.median(np.hypot(rays.arcs.length, height)))


def station_delays(stations: int, sizes: np.ndarray) -> Block:
    """P and S terms of these expected sizes, in s. Those of size 0 stay at 0."""
    sizes = np.tile(sizes, stations)
    prior = Prior(sparse.diags_array(1 / np.maximum(sizes, 1e-9)), 1.0)
    return Block(np.zeros(len(sizes)), prior, constrain=lambda delays: delays * (sizes > 0))


def smoothing_search(event: np.ndarray, used: np.ndarray, seed: int) -> Tuning | None:
    """Halve the smoothing while one step predicts held-out picks clearly better, if enough can be.

    Where the gain is lost in the scatter, the smoother model is the safer.
    """
    held = np.zeros(len(used), bool)
    held[used] = np.random.default_rng(seed).random(used.sum()) < _SHARE_HELD_OUT
    kept = np.bincount(event, used & ~held)[event]
    held &= kept >= min(_LEAST_KEPT, np.median(kept[used]))
    if held.sum() < _LEAST_HELD_OUT:
        return None
    return Tuning(
        "smoothest",
        folds=Folds((held.astype(np.uint8),), np.array([-1, 0])),
        errors=0,
        tolerance=_LEAST_GAIN,
        step=2 * np.log10(_FACTOR),
        ranges={SMOOTHING: (_ROUGHEST**2, _SMOOTHEST**2)},
    )
