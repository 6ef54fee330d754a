"""The data term of dispersion curves and ellipticity, measured on columns."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from geotomo.errors import GeotomoError
from geotomo.forward.modes.columns import Column, Nodes
from geotomo.forward.modes.stacks import ELLIPTICITY, Observables
from geotomo.inverse.noise import NoiseModel
from geotomo.inverse.space import Model
from geotomo.inverse.terms import DataTerm, Linearisation

# Each block that the term knows, and the column's derivative that it needs.
_BLOCKS = {"ln_vs": "ln_vs", "ln_vp_vs": "ln_vp_vs", "ln_interface_depth": "depth"}
# What a datum counts as missed by where its mode is lost: a share of a velocity, and ln H/V.
_LOST_VELOCITY = 0.5
_LOST_ELLIPTICITY = 2.0


class ColumnState(NamedTuple):
    """The `state` of a `Dispersion` term at one model."""

    nodes: Nodes
    predicted: np.ndarray
    roots: np.ndarray


def period_correlation(data: Observables, length: float, independent: float = 0.2) -> np.ndarray:
    """The correlation of errors along each curve: (1 - q) exp(-|Δ ln T| / length) + q I.

    q is the share of the variance that is `independent`. Different curves are not correlated.

    Examples
    --------
    >>> from geotomo.forward import observables
    >>> period_correlation(observables([10, 12, 12], mode=[0, 0, 1]), 0.5)[0].round(2)
    array([1.  , 0.56, 0.  ])
    """
    identity = np.eye(len(data.period))
    if length == 0:
        return identity
    same = np.logical_and.reduce([one[:, None] == one for one in (data.love, data.mode, data.kind)])
    apart = np.abs(np.log(data.period[:, None] / data.period))
    return (1 - independent) * same * np.exp(-apart / length) + independent * identity


class Dispersion(DataTerm):
    """The curves of one column, or of many, with stated errors.

    It depends on the block `ln_vs`, at each node of each column in turn. If the model has them, it
    also depends on `ln_vp_vs`, likewise, and on `ln_interface_depth`, for each interface of each
    column, in km below the solid's surface. These must stand together in that order. The nodes
    between interfaces stretch with them.

    Parameters
    ----------
    observed, error
        Shaped (datum,) or (column, datum), as `curve_data` gives them; NaN where unmeasured.
    fixed
        Any `depth`, `vp_vs`, `density` and `water_depth` that differ from the column's own.
    correlation
        That of each column's errors, as `period_correlation` gives it.

    Examples
    --------
    >>> from geotomo.forward import Column, column_physics, observables
    >>> column = Column([0, 10, 40], column_physics())
    >>> term = Dispersion(column, observables([5, 20]), np.array([2.9, 3.5]), np.full(2, 0.02))
    >>> term.linearise({"ln_vs": np.log([3.0, 3.5, 4.4])}).jacobian["ln_vs",].shape
    (2, 3)
    """

    def __init__(
        self,
        column: Column,
        data: Observables,
        observed: np.ndarray,
        error: np.ndarray,
        *,
        fixed: Nodes | None = None,
        correlation: np.ndarray | None = None,
    ) -> None:
        if observed.shape != error.shape or observed.shape[-1] != len(data.period):
            raise GeotomoError("observed and error need one value for each datum of each column")
        known = np.isfinite(observed)
        self.column = column
        self.data = data
        self.noise = NoiseModel(np.where(known, error**-2.0, 0).ravel(), stated=True, robust=False)
        self._observed = np.where(known, observed, 0)
        self._lost = np.where(
            data.kind == ELLIPTICITY, _LOST_ELLIPTICITY, _LOST_VELOCITY * self._observed
        )
        self._fixed = fixed or Nodes(np.empty(0))
        if observed.ndim > 1:
            self.groups = np.repeat(np.arange(len(observed)), observed.shape[1])
        if correlation is not None:
            self._decorrelation = _decorrelation(correlation, known)
            self.whiten = self._whiten

    def linearise(self, model: Model, previous: Linearisation | None = None) -> Linearisation:
        """The residuals of a model. Its `state` is a `ColumnState`."""
        nodes = self._nodes(model)
        roots = None if previous is None else previous.state.roots
        predicted, roots = self.column.predict(self.data, nodes, roots)
        residual = np.where(np.isfinite(predicted), self._observed - predicted, self._lost)
        state = ColumnState(nodes, predicted, roots)
        names = tuple(name for name in _BLOCKS if name in model)
        return Linearisation(residual.ravel(), partial(self._jacobian, state, names), state)

    def _nodes(self, model: Model) -> Nodes:
        shape = (*self._observed.shape[:-1], -1)
        values = {name: np.exp(model[name]).reshape(shape) for name in _BLOCKS if name in model}
        depth = self._fixed.depth
        if "ln_interface_depth" in values:
            depth = self.column.stretch(values["ln_interface_depth"])
        ratio = values.get("ln_vp_vs", self._fixed.vp_vs)
        return Nodes(values["ln_vs"], depth, ratio, self._fixed.density, self._fixed.water_depth)

    def _jacobian(self, state: ColumnState, names: tuple[str, ...]) -> dict[Any, Any]:
        by = [_BLOCKS[name] for name in names]
        parts = self.column.jacobian(self.data, state.nodes, state.roots, by)
        if state.nodes.depth is not None and "depth" in parts:
            interfaces = state.nodes.depth[..., None, self.column.interfaces]
            parts["depth"] = parts["depth"] @ self.column.stretching * interfaces
        if self._observed.ndim == 1:
            return {names: np.concatenate(list(parts.values()), axis=1)}
        return {name: _block_diagonal(parts[_BLOCKS[name]]) for name in names}

    def _whiten(self, weights: np.ndarray) -> Any:
        if self._observed.ndim == 1:
            return self._decorrelation * np.sqrt(weights)
        root = np.sqrt(weights).reshape(self._observed.shape)
        return _block_diagonal(self._decorrelation * root[:, None])


def _decorrelation(correlation: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each column, the inverse of the Cholesky factor of its own data's correlation."""
    if known.ndim > 1:
        patterns, which = np.unique(known, axis=0, return_inverse=True)
        return np.array([_decorrelation(correlation, one) for one in patterns])[which.ravel()]
    own = correlation * np.outer(known, known)
    np.fill_diagonal(own, 1)
    factor, failed = lapack.dpotrf(own, lower=True)
    if failed:
        raise GeotomoError("the correlation of the errors must be positive definite")
    return lapack.dtrtri(factor, lower=True)[0]


def _block_diagonal(blocks: np.ndarray) -> sparse.csr_array:
    count, rows, columns = blocks.shape
    layout = (blocks, np.arange(count), np.arange(count + 1))
    return sparse.bsr_array(layout, shape=(count * rows, count * columns)).tocsr()
