"""Terms such as stations' delays, whose prior is learnt from the data."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from geotomo.inverse.space import Block, Prior

# The share of terms that are expected to be gross, as of a station whose clock has failed.
_GROSS = 0.01
# Terms are kept if they raise the log likelihood by this much, which chance does 1 time in 100.
_SUPPORT = 2.7
# This many times the data's own weight holds a term at zero.
_HELD = 1e4
# A term is not its own fault if its neighbours have this share of it.
_SHARED = 0.5
_SIZES_TRIED = 60


class Offsets(Block):
    """Independent terms of mean zero, such as a delay for each station.

    For linear problems, `solve` learns their usual size from the data by maximum likelihood, and
    holds them at zero if the data show no need for them. A term far larger than the rest is left
    free. The block's strength, under its own name, is then an array with a value for each term.
    `scale` is the change in a term that moves a typical datum by 1. `neighbours` has a row of
    nearby terms for each: what they share is structure, and frees none of them.
    """

    def __init__(
        self, count: int, scale: float = 1.0, neighbours: np.ndarray | None = None
    ) -> None:
        super().__init__(np.zeros(count), Prior(sparse.eye_array(count, format="csr")))
        self.scale = scale
        self.neighbours = neighbours


class Evidence(NamedTuple):
    """What one solution says of a block of offsets, in units of the data's weights."""

    values: np.ndarray
    strengths: np.ndarray
    coverage: np.ndarray
    """The diagonal of `G' W G`."""
    unabsorbed: float
    """The share of that coverage which other blocks cannot absorb."""
    noise: float
    """The standard deviation of a datum of unit weight."""


def learnt_strengths(evidence: Evidence, neighbours: np.ndarray | None) -> np.ndarray:
    """Each term's prior weight, from a mixture of ordinary Gaussian terms and a few gross ones."""
    values, strengths, coverage, unabsorbed, noise = evidence
    information = unabsorbed * coverage
    seen = information > 0
    learnt = np.full(len(values), _HELD * coverage.max(initial=1e-30))
    if not seen.any():
        return learnt
    # Each term as the data alone would give it, and its variance.
    free = (values * (1 + strengths / np.where(seen, information, 1)))[seen] / noise
    variance = 1 / information[seen]
    typical = np.median(variance)
    sizes = np.append(0, np.geomspace(typical / 30, max(np.mean(free**2), typical), _SIZES_TRIED))
    spread = variance + sizes[:, None]
    ordinary = (1 - _GROSS) * np.exp(-(free**2) / (2 * spread)) / np.sqrt(2 * np.pi * spread)
    width = 5 * np.sqrt(spread)
    gross = _GROSS * width / (np.pi * (free**2 + width**2))
    likelihood = np.log(ordinary + gross).sum(axis=1)
    best = int(np.argmax(likelihood))
    best *= likelihood[best] - likelihood[0] > _SUPPORT
    chance = gross[best] / (gross[best] + ordinary[best])
    if neighbours is not None:
        every = np.zeros(len(values))
        every[seen] = free
        shared = np.median(every[neighbours], axis=1)[seen] * free > _SHARED * free**2
        chance[shared] = 0
    size = sizes[best] + np.where(chance > 0.5, chance * free**2, 0)
    learnt[seen] = 1 / np.maximum(size, 1 / learnt[seen])
    return learnt


def unabsorbed_share(
    coverage: np.ndarray, strengths: np.ndarray, resolved: float, before: float
) -> float:
    """The factor on the coverage at which it resolves as many terms as were `resolved`.

    Terms that are held at zero say nothing of it, and it then stays as it was `before`.
    """

    def excess(factor: float) -> float:
        return float(np.sum(factor * coverage / (factor * coverage + strengths))) - resolved

    least = 0.01
    if np.median(strengths) >= _HELD * coverage.max() / 10:
        return before
    if excess(1) <= 0 or excess(least) >= 0:
        return 1 if excess(1) <= 0 else least
    return optimize.brentq(excess, least, 1, xtol=1e-4)
