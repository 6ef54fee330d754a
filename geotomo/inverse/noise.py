"""Noise models: the weight of each datum, as stated or as learnt from the residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geotomo.robust import MEDIAN_TO_SIGMA, Huber

_THRESHOLD = 3.0
_FADING = 10.0
_PICKS_A_BIN = 30
# With fewer data, the residuals' spread does not say which of them are outliers.
_LEAST_FOR_OUTLIERS = 10
# No datum is trusted to better than this fraction; it keeps exact data from having outliers.
_LEAST_RELATIVE_ERROR = 1e-4


@dataclass(frozen=True)
class Weights:
    """Inverse variances, and the factor (at most 1) by which outliers are reduced.

    `loss` is the rule behind that factor, for residuals times the root of `base`.
    """

    base: np.ndarray
    outlier: np.ndarray
    loss: Huber | None = None

    @property
    def total(self) -> np.ndarray:
        """The weights to solve with."""
        return self.base * self.outlier

    def cost(self, residual: np.ndarray) -> float:
        """The misfit of some residuals, which for Gaussian noise is χ²."""
        if self.loss is None:
            return float(self.base @ residual**2)
        return float(self.loss.cost(np.abs(residual) * np.sqrt(self.base)).sum())


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Independent errors, perhaps with outliers, perhaps of unknown size.

    Attributes
    ----------
    weights
        Inverse variances if `stated`, and otherwise relative. A datum of weight 0 is not used.
    stated
        Stated errors are raised if the residuals exceed them, and never lowered.
    robust
        Beyond three robust standard deviations a datum pulls no harder than one at three
        (Huber's weights), and beyond thirty its pull fades.
    rescale
        Divide the weights by the residuals' variance, so that several terms balance each other.
    distance
        If given, errors may also grow with a power of it between 0 and 1.
    observed
        If given, no error is taken to be below a ten-thousandth of these values.
    """

    weights: np.ndarray
    stated: bool = False
    robust: bool = True
    rescale: bool = False
    distance: np.ndarray | None = None
    observed: np.ndarray | None = None

    @property
    def adapts(self) -> bool:
        """Whether the weights depend on the residuals."""
        return (self.robust or self.rescale) and len(self.weights) >= _LEAST_FOR_OUTLIERS

    def weigh(self, residual: np.ndarray, *, fitted: bool = True) -> Weights:
        """Weights under which the residuals look like Gaussian noise.

        Residuals that are not yet `fitted` are mostly signal, and only gross errors stand out.
        """
        if not self.adapts:
            return self._as_given
        base = self.weights
        if self._bins is not None and fitted:
            base = self._bins.distance ** (
                -2 * self._bins.exponent(np.abs(residual) * np.sqrt(base))
            )
            base = self.weights * base / np.median(base)
        used = slice(None) if base.all() else base > 0
        root = np.sqrt(base)
        size = np.abs(residual) * root
        sigma = max(MEDIAN_TO_SIGMA * np.median(size[used]), np.finfo(float).tiny ** 0.25)
        if self.observed is not None:
            root *= np.abs(self.observed)
            sigma = max(sigma, _LEAST_RELATIVE_ERROR * np.median(root[used], overwrite_input=True))
        del root
        if self.rescale:
            scale = max(sigma, 1) if self.stated else sigma
            base, size, sigma = base / scale**2, size / scale, sigma / scale
        if not self.robust:
            return Weights(base, np.ones(len(base)))
        loss = Huber(_THRESHOLD * sigma, _FADING)
        return Weights(base, loss.factor(size), loss)

    @cached_property
    def _as_given(self) -> Weights:
        return Weights(self.weights, np.ones(len(self.weights)))

    @cached_property
    def _bins(self) -> "DistanceBins | None":
        return None if self.distance is None else DistanceBins(self.distance)


def noise_scale(
    residual: np.ndarray, weights: np.ndarray, resolved: float, errors_stated: bool
) -> float:
    """The factor from the errors that `weights` imply to those that the residuals show.

    `resolved` is the trace of the resolution matrix. Stated errors are raised if the residuals
    exceed them, and never lowered. NaN if the fit leaves nothing to measure noise with.
    """
    freedom = len(residual) - resolved
    if freedom < 0.5:
        return 1.0 if errors_stated else np.nan
    scale = float(np.sqrt(weights @ residual**2 / freedom))
    return max(scale, 1.0) if errors_stated else scale


class DistanceBins:
    """Paths in a few groups of one size, from the shortest to the longest."""

    def __init__(self, distance: np.ndarray) -> None:
        self.distance = distance
        count = min(len(distance) // _PICKS_A_BIN, 12)
        self._groups = _equal_groups(distance, count) if count >= 3 else []
        self._typical = self._medians(distance)

    def exponent(self, size: np.ndarray) -> float:
        """The slope of log median `size` against log distance, shrunk by its own uncertainty."""
        medians = np.column_stack([self._typical, self._medians(size)])
        if not self._groups or not (medians > 0).all():
            return 0.0
        x, y = (np.log(medians) - np.log(medians).mean(axis=0)).T
        # The log of the median of n half-normal values has a variance of 1.36 / n.
        variance = 1.36 * len(self._groups) / len(size)
        return float(np.clip(x @ y / (x @ x + variance / 0.5**2), 0, 1))

    def _medians(self, values: np.ndarray) -> list[float]:
        return [np.median(values[rows]) for rows in self._groups]


def _equal_groups(values: np.ndarray, count: int) -> list[np.ndarray]:
    """The groups that a stable argsort would give, in a fraction of its time."""
    places = np.zeros(len(values), np.uint8)
    for group in np.array_split(np.sort(values), count)[1:]:
        places += values >= group[0]
        places += values > group[0]
    return np.array_split(np.argsort(places, kind="stable").astype(np.uint32), count)
