"""Whether chains agree, and how much they have learnt. Arrays are (..., chain, draw)."""

import numpy as np


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[-1] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=-2)


def _variances(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and in all."""
    within, draws = halves.var(axis=-1, ddof=1).mean(axis=-1), halves.shape[-1]
    return within, within * (draws - 1) / draws + halves.mean(axis=-1).var(axis=-1, ddof=1)


def r_hat(values: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's statistic, on each chain's two halves; 1 for what never varies."""
    within, total = _variances(_halves(values))
    return np.sqrt(np.where(total > 0, total / np.maximum(within, 1e-12 * total + 1e-30), 1))


def effective_size(values: np.ndarray) -> float:
    """Of one trace, from its autocorrelation summed while pairs of lags stay positive (Geyer)."""
    halves = _halves(values).astype(float)
    within, total = _variances(halves)
    if not total > 0:
        return float(values.size)
    draws = halves.shape[-1]
    spectrum = np.fft.rfft(halves - halves.mean(axis=-1, keepdims=True), 2 * draws)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :draws].mean(axis=0) / (draws - 1)
    correlation = 1 - (within - covariance) / total
    pairs = np.minimum.accumulate(correlation[: draws // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(halves.size / max(2 * pairs[pairs > 0].sum() - 1, 1))
