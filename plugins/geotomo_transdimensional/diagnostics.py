"""Whether chains agree, and how much they have learnt. Arrays are (..., chain, draw)."""

import numpy as np
from arviz_stats.base import array_stats


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[-1] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=-2)


def _variances(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and in all."""
    within = halves.var(axis=-1, ddof=1).mean(axis=-1)
    draws = halves.shape[-1]
    return within, within * (draws - 1) / draws + halves.mean(axis=-1).var(axis=-1, ddof=1)


def r_hat(values: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's statistic, on each chain's two halves; 1 for what never varies.

    ArviZ gives the same, but takes four times as long over a volume's nodes, and needs two chains.
    """
    within, total = _variances(_halves(values))
    return np.sqrt(np.where(total > 0, total / np.maximum(within, 1e-12 * total + 1e-30), 1))


def effective_size(values: np.ndarray) -> float:
    """The effective sample size of one trace's mean."""
    return float(array_stats.ess(values.astype(float), method="mean"))
