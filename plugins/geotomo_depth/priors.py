"""The prior on a column, and the choice of its size and of the errors' correlation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from geotomo.forward import Column, Observables
from geotomo.inverse import period_correlation

USUAL_SPREAD = 0.12

_SPREADS = USUAL_SPREAD * 1.25 ** np.arange(-1, 7)
_LENGTHS = (0.0, 0.15, 0.5, 1.5)
_NOISE_LEVELS = 1.4 ** np.arange(-6, 9)
# The standard deviations of ln spread and of the ln of the noise level, before any data are seen.
_SPREAD_DOUBT = 0.3
_NOISE_DOUBT = 0.5
# A shorter correlation length is as good as none.
_SHORTEST = 0.05
# Soft ground varies more than the mantle can: factors on the spread, by Vs in km/s.
_SHAPE_VS = (1.0, 3.2, 4.4)
_SHAPE = (1.9, 1.0, 0.5)
# Layering too fine for a smooth profile: its spread over the smooth one, and its ln-depth length.
_ROUGH_SHARE = 0.3
_ROUGH_LENGTH = 0.08
# The correlation of Vs across an interface, over what it would be without one.
_ACROSS_INTERFACE = 0.4
# The spread of ln Vp/Vs about 1.73, by Vs in km/s. Wet soil is further off than this, but the
# velocities soon stop changing with Vp, which a linear error would not know.
_RATIO_VS = (0.4, 1.2, 3.0)
_RATIO_SPREAD = (0.22, 0.15, 0.04)
_RATIO_LENGTH = 2.0


@dataclass(frozen=True)
class ColumnPrior:
    """A Gaussian prior on ln Vs at the nodes, followed by the ln depth of each interface.

    Its correlation length, `smoothing`, is a share of the depth, as resolution is. With
    `typical_vs` at the nodes, the spread is larger in soft ground, and fine layering is allowed.
    """

    column: Column
    spread: float
    smoothing: float
    typical_vs: np.ndarray | None
    interface_spreads: tuple[float, ...]

    @cached_property
    def _apart(self) -> np.ndarray:
        depths = self.column.depths
        position = np.log(depths + 3 * depths[1])
        return np.abs(position[:, None] - position)

    @cached_property
    def correlation(self) -> np.ndarray:
        """That of ln Vs, with any rough part added."""
        # Matérn 3/2: smooth enough not to ring, and free to make a Moho steep.
        apart = np.sqrt(3) * self._apart / self.smoothing
        correlation = (1 + apart) * np.exp(-apart)
        if self.typical_vs is not None:
            correlation += _ROUGH_SHARE**2 * np.exp(-self._apart / _ROUGH_LENGTH)
        unit = np.searchsorted(self.column.interfaces, np.arange(len(apart)))
        correlation *= _ACROSS_INTERFACE ** np.abs(unit[:, None] - unit)
        return correlation + 1e-6 * np.eye(len(apart))

    @cached_property
    def root(self) -> np.ndarray:
        """The lower Cholesky factor of the covariance."""
        of_vs = self.spread * np.linalg.cholesky(self.correlation)
        if self.typical_vs is not None:
            of_vs *= np.interp(self.typical_vs, _SHAPE_VS, _SHAPE)[:, None]
        return block_diag(of_vs, *self.interface_spreads)

    @cached_property
    def operator(self) -> np.ndarray:
        """Its inverse, which makes a departure from the mean standard normal."""
        return np.linalg.inv(self.root)

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse of the covariance."""
        return self.operator.T @ self.operator

    def ratio_covariance(self, vs: np.ndarray, *, of_rock: bool) -> np.ndarray:
        """That of an assumed ln Vp/Vs at the nodes: in soft ground alone, or in rock too."""
        spread = np.interp(np.log(vs), np.log(_RATIO_VS), _RATIO_SPREAD)
        spread -= 0 if of_rock else _RATIO_SPREAD[-1]
        return np.outer(spread, spread) * np.exp(-self._apart / _RATIO_LENGTH)


class LinearCell(NamedTuple):
    """A cell's data about a model, over their errors: `data = jacobian @ departure + noise`."""

    known: np.ndarray
    data: np.ndarray
    jacobian: np.ndarray


def most_likely(
    cells: Sequence[LinearCell],
    prior: ColumnPrior,
    data: Observables,
    *,
    spread: float | None,
    length: float | None,
) -> tuple[float, float]:
    """The spread, and the errors' correlation length, by the marginal likelihood of some cells.

    Either may be given. The noise level is integrated out, so errors that are only too large or
    too small change neither.
    """
    spreads = _SPREADS if spread is None else np.array([spread])
    lengths = _LENGTHS if length is None else (length,)
    scores = np.zeros((len(lengths), len(spreads)))
    for row, trial in enumerate(lengths):
        correlation = period_correlation(data, trial)
        for cell in cells:
            scores[row] += _log_evidence(cell, prior, correlation, spreads)
    scores -= 0.5 * (np.log(spreads / USUAL_SPREAD) / _SPREAD_DOUBT) ** 2
    # One curve says little of either, and their means allow for that where their modes would not.
    weights = np.exp(scores - scores.max())
    weights /= weights.sum()
    chosen = float(weights.sum(axis=1) @ lengths)
    if length is None and chosen < _SHORTEST:
        chosen = 0.0
    return float(np.sqrt(weights.sum(axis=0) @ spreads**2)), chosen


def _log_evidence(
    cell: LinearCell, prior: ColumnPrior, correlation: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    factor = np.linalg.cholesky(correlation[np.ix_(cell.known, cell.known)])
    whitened = np.linalg.solve(factor, np.column_stack([cell.jacobian @ prior.root, cell.data]))
    # The interfaces' spreads are scaled with that of Vs here, which hardly moves the choice.
    gains, axes = np.linalg.eigh(whitened[:, :-1] @ whitened[:, :-1].T)
    signal = (spreads[:, None, None] / prior.spread) ** 2 * np.maximum(gains, 0)
    variance = signal + _NOISE_LEVELS[:, None] ** 2
    scores = -0.5 * ((axes.T @ whitened[:, -1]) ** 2 / variance + np.log(variance)).sum(axis=-1)
    scores -= 0.5 * (np.log(_NOISE_LEVELS) / _NOISE_DOUBT) ** 2
    return np.logaddexp.reduce(scores, axis=1) - np.log(factor.diagonal()).sum()
