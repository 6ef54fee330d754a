"""Data terms: observations, their forward model and Jacobian, and their noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from geotomo.errors import GeotomoError, unknown
from geotomo.inverse.noise import NoiseModel, Weights
from geotomo.inverse.space import Model

Jacobian: TypeAlias = Mapping[Any, Any]


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A data term at one model.

    Attributes
    ----------
    residual
        Observed minus predicted.
    derivatives
        A function that gives the `jacobian`. A line search does not call it.
    state
        Whatever helps the term at the next model, such as roots or rays.
    refined
        Better values that the term found for some blocks on the way, as by relocating events.
        The residuals belong to these.
    """

    residual: np.ndarray
    derivatives: Callable[[], Jacobian]
    state: Any = None
    refined: Model = field(default_factory=dict)

    @property
    def jacobian(self) -> Jacobian:
        """The predictions' derivatives by the values of each block that they depend on.

        Each is a dense, sparse or streamed matrix under the block's name. One matrix may serve
        several neighbouring blocks, under a tuple of their names.
        """
        # Not a cached_property, whose lock in Python 3.11 would let one thread work at a time.
        if "jacobian" not in vars(self):
            vars(self)["jacobian"] = self.derivatives()
        return vars(self)["jacobian"]


class DataTerm:
    """One set of observations. A subclass sets `noise` and defines `linearise`.

    Attributes
    ----------
    noise
        Its `NoiseModel`.
    linear
        Whether the Jacobian is the same at every model.
    groups
        A label for each datum, if some share their errors and must be held out together.
    whiten
        For errors that are correlated: a function from weights to the sparse matrix that makes
        the residuals independent and of unit variance.
    """

    noise: NoiseModel
    linear: bool = False
    groups: np.ndarray | None = None
    whiten: Callable[[np.ndarray], Any] | None = None

    def linearise(self, model: Model, previous: Linearisation | None = None) -> Linearisation:
        """The term at a model. `previous` is the term at a model nearby, if there was one."""
        raise NotImplementedError

    def weigh(self, at: Linearisation, *, fitted: bool = True) -> Weights:
        """The weights that suit its residuals; see `NoiseModel.weigh`."""
        return self.noise.weigh(at.residual, fitted=fitted)


class LinearTerm(DataTerm):
    """Observations that are `Σ matrix @ values` over some blocks, plus noise.

    Parameters
    ----------
    observed
        The data, as a flat array.
    jacobian
        A matrix for each block, by name.
    noise
        By default errors are equal, of unknown size, and may include outliers.
    groups
        As for `DataTerm`.
    """

    linear = True

    def __init__(
        self,
        observed: Any,
        jacobian: Jacobian,
        noise: NoiseModel | None = None,
        *,
        groups: Any = None,
    ) -> None:
        self.observed = np.asarray(observed, float)
        if wrong := int((~np.isfinite(self.observed)).sum()):
            raise GeotomoError(f"{wrong:,} observations are missing or infinite; leave them out")
        for name, matrix in jacobian.items():
            if matrix.shape[0] != len(self.observed):
                raise GeotomoError(
                    f"the Jacobian of {name!r} has {matrix.shape[0]:,} rows for "
                    f"{len(self.observed):,} observations"
                )
        self._jacobian = {name: _floating(matrix) for name, matrix in jacobian.items()}
        self.noise = noise or NoiseModel(
            np.ones(len(self.observed)), rescale=True, observed=self.observed
        )
        self.groups = None if groups is None else np.asarray(groups)

    def linearise(self, model: Model, previous: Linearisation | None = None) -> Linearisation:
        """The residuals of a model."""
        residual = self.observed - change_of(self._jacobian, model)
        return Linearisation(residual, lambda: self._jacobian)


def _floating(matrix: Any) -> Any:
    return matrix if matrix.dtype.kind == "f" else matrix.astype(float)


def names_in(key: Any) -> tuple[str, ...]:
    """The blocks that one of a Jacobian's keys names."""
    return (key,) if isinstance(key, str) else key


def change_of(jacobian: Jacobian, step: Model) -> Any:
    """What a step in each block adds to the predictions, to first order."""
    total: Any = 0.0
    for key, matrix in jacobian.items():
        for name in names_in(key):
            if name not in step:
                raise unknown("block in a Jacobian:", name, step)
        values = step[key] if isinstance(key, str) else np.concatenate([step[one] for one in key])
        if matrix.shape[1] != len(values):
            raise GeotomoError(
                f"the Jacobian of {key!r} has the shape {matrix.shape}, for {len(values):,} values"
            )
        # A single-precision matrix would be copied to double, and a streamed one read in vain.
        if values.any():
            total = total + matrix @ values.astype(
                np.result_type(matrix.dtype, np.float32), copy=False
            )
    return total
