"""Which data are held out together in cross-validation, and how their residuals are summed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

NEVER = -1
"""The fold of data that are never held out."""

LEAST_UNITS = 5
"""With fewer independent units, held-out residuals and their spread say nothing."""


@dataclass(frozen=True, eq=False)
class Folds:
    """Units that share their errors, such as stations or events, dealt into folds.

    Attributes
    ----------
    units
        One array of unit numbers for each way that a datum can belong to a unit: a path between
        two stations has two. A datum is held out whenever one of its units is.
    of_unit
        Each unit's fold from 0, or -1 if it is never held out.
    power
        Score the mean squared (2) or the mean absolute (1) residual.
    """

    units: tuple[np.ndarray, ...]
    of_unit: np.ndarray
    power: int = 2

    @classmethod
    def of(cls, *labels: Any, count: int = 5, seed: int = 0, power: int = 2) -> "Folds":
        """Random folds of the units that one or more arrays name, with a label for each datum.

        Fewer than five units give no fold, and tuning then says that it had too few data.
        """
        numbers, names = pd.factorize(np.concatenate(labels), use_na_sentinel=False)
        numbers = numbers.astype(np.min_scalar_type(len(names)))
        of_unit = np.random.default_rng(seed).permutation(len(names)) % count
        if len(names) < LEAST_UNITS:
            of_unit[:] = NEVER
        return cls(tuple(np.split(numbers, len(labels))), of_unit, power)

    @classmethod
    def numbered(cls, fold: np.ndarray) -> "Folds":
        """Each datum's fold as given, from 0."""
        if fold.min(initial=0) < 0:
            raise ValueError("folds are numbered from 0")
        last = int(fold.max(initial=0))
        return cls((fold.astype(np.min_scalar_type(last)),), np.arange(last + 1))

    @property
    def count(self) -> int:
        """The number of folds."""
        return int(self.of_unit.max(initial=NEVER)) + 1

    @property
    def scorings(self) -> float:
        """How often a datum is held out, on average."""
        return sum(float(np.mean((self.of_unit != NEVER)[units])) for units in self.units)

    def held(self, fold: int) -> np.ndarray:
        """Which data a fold holds out."""
        return np.any([(self.of_unit == fold)[units] for units in self.units], axis=0)


def fold_classes(folds: Folds) -> tuple[np.ndarray, np.ndarray]:
    """A class for each datum, and whether a (class, fold) is fitted: a small table for kernels."""
    shape = (folds.count + 1,) * len(folds.units)
    places = (folds.of_unit + 1).astype(np.min_scalar_type(np.prod(shape)))
    classes = np.zeros(len(folds.units[0]), places.dtype)
    for units in folds.units:
        classes = classes * places.dtype.type(shape[0]) + places[units]
    held = np.indices(shape).reshape(len(shape), -1, 1) == np.arange(1, shape[0])
    return classes, ~held.any(axis=0)


def without_units(folds: Folds | None) -> Folds | None:
    """What is small enough to send with each pass over a kernel."""
    return folds and replace(folds, units=())


def loss_table(folds: Folds | None) -> tuple[int, int]:
    """The shape of the sums of `add_trial_losses`."""
    return 2, 1 + (0 if folds is None else len(folds.of_unit))


def add_trial_losses(
    residual: Callable[[np.ndarray], np.ndarray],
    weights: np.ndarray,
    units: Sequence[np.ndarray],
    folds: Folds | None,
    total: np.ndarray,
) -> None:
    """Add weighted losses to the first row of `total`, and their weights to the second.

    The first column is for the fit to all data, and the others for each unit when it is held out.
    `residual` takes each datum's choice of model: 0 for that fit, or 1 more than a fold.
    """
    total[:, 0] += weights @ residual(np.zeros(len(weights), np.uint8)) ** 2, weights.sum()
    if folds is None:
        return
    weights = weights if folds.power == 2 else weights ** (folds.power / 2)
    scored = folds.of_unit != NEVER
    models = (folds.of_unit + 1).astype(np.min_scalar_type(folds.count))
    for unit in units:
        loss = weights * np.abs(residual(models[unit])) ** folds.power
        for row, values in zip(total, (loss, weights), strict=True):
            row[1:] += scored * np.bincount(unit, values, len(scored))
