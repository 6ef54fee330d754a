"""Whether one site's chains have converged."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from geotomo_transdimensional.diagnostics import effective_size, r_hat
from geotomo_transdimensional.layered.problem import depths_of
from geotomo_transdimensional.layered.samples import vs_at
from geotomo_transdimensional.layered.state import LEVEL, Draws, Prior

TRACED = ("cell_count", "misfit", "noise", "vs")
MAX_R_HAT = 1.05
MIN_EFFECTIVE = 400
# The number of layers wanders slowly among models that give much the same Vs.
_MAX_OTHER_R_HAT = 1.1
# Few draws cannot show many effective samples.
_MIN_EFFECTIVE_SHARE = 0.4
_FEWEST_EFFECTIVE = 40


class Convergence(NamedTuple):
    """A value for each of `TRACED`; for Vs, the worst of any depth."""

    r_hat: np.ndarray
    effective_samples: np.ndarray
    wanted_samples: int

    @property
    def is_reached(self) -> bool:
        agree = self.r_hat[-1] < MAX_R_HAT and (self.r_hat[:-1] <= _MAX_OTHER_R_HAT).all()
        return bool(agree and self.effective_samples[-1] >= self.wanted_samples)


def layer_counts(draws: Draws) -> np.ndarray:
    return np.isfinite(draws.model).sum(axis=-1) // 2


def misfits(draws: Draws) -> np.ndarray:
    """The RMS relative residual."""
    return np.sqrt(np.sum(draws.residual**2, axis=-1) / max(draws.residual.shape[-1], 1))


def drawn_layers(prior: Prior, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Each layer's top in km below the solid's surface, and its Vs; padded with NaN."""
    counts = layer_counts(draws)[..., None]
    layer = np.arange(counts.max())
    positions = np.take_along_axis(draws.model, counts + layer - 1, axis=-1)
    tops = depths_of(prior, np.where(layer < counts, positions * (layer > 0), np.nan))
    return tops, np.exp(np.where(layer < counts, draws.model[..., : len(layer)], np.nan))


def measure_convergence(
    prior: Prior, draws: Draws, depths: np.ndarray, *, most_draws: int
) -> Convergence:
    """Vs is judged as it is and by its ranks (Vehtari et al., 2021), and the worse counts."""
    vs = np.moveaxis(vs_at(*drawn_layers(prior, draws), depths), -1, 0)
    folded = np.abs(vs - np.median(vs, axis=(1, 2), keepdims=True))
    ranked = _normal_scores(vs)
    noise = draws.noise[..., LEVEL].mean(axis=-1)
    others = (layer_counts(draws), misfits(draws), noise)
    worst = max(r_hat(one).max() for one in (vs, ranked, _normal_scores(folded)))
    fewest = min(effective_size(trace) for trace in (*vs, *ranked))
    wanted = _MIN_EFFECTIVE_SHARE * len(noise) * most_draws
    return Convergence(
        r_hat=np.array([*map(r_hat, others), worst]),
        effective_samples=np.array([*map(effective_size, others), fewest]),
        wanted_samples=int(np.clip(wanted, _FEWEST_EFFECTIVE, MIN_EFFECTIVE)),
    )


def _normal_scores(values: np.ndarray) -> np.ndarray:
    ranks = rankdata(values.reshape(len(values), -1), axis=1)
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(values.shape)
