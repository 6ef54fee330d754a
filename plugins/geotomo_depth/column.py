"""One cell's curves inverted for Vs with depth, by Gauss-Newton with a Gaussian prior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from geotomo.forward import Nodes, Observables
from geotomo.inverse import (
    Block,
    Dispersion,
    ModelSpace,
    Prior,
    Solution,
    Stepping,
    noise_scale,
    period_correlation,
    solve,
)
from geotomo_depth.guesses import first_guess, half_space_limits
from geotomo_depth.layout import ELLIPTICITY, Layout, in_order
from geotomo_depth.priors import ColumnPrior, LinearCell

LEAST_DATA = 3

_STEPPING = Stepping(progress=False)
_MAX_STEP = 0.3
# Other first guesses, for a poor fit: multiples of the usual one's depths, and of its range of Vs.
_OTHER_GUESSES = ((1.0, 1.5), (0.6, 1.0), (1.6, 1.0), (0.6, 1.5), (1.6, 1.5))


class Cell(NamedTuple):
    """A cell's data, NaN where unmeasured, and its start, whose Vs is NaN if it has none."""

    values: np.ndarray
    errors: np.ndarray
    start: Nodes


class Fitted(NamedTuple):
    """A cell's model, its prior's mean, and its data's Jacobian and residuals there, whitened.

    A model is ln Vs at the nodes, followed by the ln depth of each interface.
    """

    model: np.ndarray
    mean: np.ndarray
    jacobian: np.ndarray
    residual: np.ndarray
    nodes: Nodes
    predicted: np.ndarray
    roots: np.ndarray
    misfit: float
    settled: bool


class Neighbourhood(NamedTuple):
    """What the other cells make of a cell's prior: its new mean, and factors on its precision."""

    model: np.ndarray
    mean: np.ndarray
    strength: np.ndarray


@dataclass(frozen=True)
class CellInversion:
    """What all cells share.

    Attributes
    ----------
    is_adaptive
        Whether the prior is left to the method. The first guess then follows the curve's trend,
        and the half-space may be slower than a fast lid.
    correlation_length
        That of the errors, in ln period.
    retry_above
        A cell is tried again from other guesses while its misfit is above this.
    """

    layout: Layout
    data: Observables
    prior: ColumnPrior
    is_adaptive: bool
    correlation_length: float
    retry_above: float = np.inf
    stepping: Stepping = _STEPPING

    @cached_property
    def _correlation(self) -> np.ndarray | None:
        length = self.correlation_length
        return period_correlation(self.data, length) if length else None

    @cached_property
    def _count(self) -> int:
        return len(self.layout.column.depths)

    @cached_property
    def _priors(self) -> list[Prior]:
        count, operator = self._count, self.prior.operator
        return [Prior(operator[:count, :count], 1.0), Prior(operator[count:, count:], 1.0)]

    def fit(self, cell: Cell, before: Fitted | None = None) -> Fitted:
        """The most probable model of a cell alone, from its prior's mean or an earlier fit."""
        if before is not None:
            best = self._solve(cell, before.mean, before.model)
        else:
            mean = self.prior_mean(cell)
            best = self._in_stages(cell, mean, mean)
        for reach, contrast in _OTHER_GUESSES:
            is_lost = np.isnan(best.predicted[np.isfinite(cell.values)]).any()
            if np.isinf(self.retry_above) or (best.misfit <= self.retry_above and not is_lost):
                break
            guess = self._guess(cell, reach)
            guess += (contrast - 1) * (guess - guess.min())
            other = self._in_stages(cell, best.mean, np.append(guess, best.mean[self._count :]))
            best = min(best, other, key=self._cost)
        return best

    def fit_among(self, cell: Cell, alone: Fitted, around: Neighbourhood) -> Fitted:
        """The most probable model of a cell, given its neighbours'."""
        fitted = self._solve(cell, around.mean, around.model, around.strength)
        lost = np.isnan(fitted.predicted) & np.isfinite(alone.predicted + cell.values)
        if lost.any():
            fitted = self._solve(cell, around.mean, alone.model, around.strength)
        return fitted._replace(mean=alone.mean)

    def linear(self, cell: Cell, fitted: Fitted) -> LinearCell:
        """The cell's linear problem, without the correlation of its errors."""
        known = np.isfinite(cell.values + fitted.predicted)
        at = self._term(cell).linearise(self._blocks(fitted.model))
        (jacobian,) = at.jacobian.values()
        data = at.residual + jacobian @ (fitted.model - fitted.mean)
        errors = cell.errors[known]
        return LinearCell(known, data[known] / errors, jacobian[known] / errors[:, None])

    def covariance(self, cell: Cell, fitted: Fitted, ratio: np.ndarray | None) -> np.ndarray:
        """The linearised posterior's, with errors raised to the residuals.

        With the covariance of an assumed ln Vp/Vs, `ratio`, it includes the effect of that.
        """
        normal = fitted.jacobian.T @ fitted.jacobian
        covariance = _inverse(normal + self.prior.precision)
        residual = fitted.residual[np.isfinite(cell.values)]
        resolved = float((covariance * normal).sum())
        scale = noise_scale(residual, np.ones(len(residual)), resolved, errors_stated=True)
        if scale > 1:
            covariance = _inverse(normal / scale**2 + self.prior.precision)
        if ratio is None:
            return covariance
        by_ratio = self.layout.column.jacobian(self.data, fitted.nodes, fitted.roots, ["ln_vp_vs"])
        whitened = _whitened(self._term(cell), by_ratio["ln_vp_vs"])
        response = covariance @ fitted.jacobian.T @ whitened / scale**2
        return covariance + response @ ratio @ response.T

    def prior_mean(self, cell: Cell) -> np.ndarray:
        """The cell's start, or else a guess from its curves."""
        start = cell.start
        ln_vs = np.log(start.vs) if np.isfinite(start.vs).all() else self._guess(cell)
        if start.depth is None:
            return ln_vs
        return np.append(ln_vs, np.log(start.depth[self.layout.column.interfaces]))

    def _guess(self, cell: Cell, reach: float = 1.0) -> np.ndarray:
        if not np.isfinite(cell.values[self.data.kind != ELLIPTICITY]).any():
            return np.log(cell.start.vs)
        depths = self.layout.column.depths if cell.start.depth is None else cell.start.depth
        return first_guess(
            self.layout, self.data, cell.values, depths / reach, extend=self.is_adaptive
        )

    def _in_stages(self, cell: Cell, mean: np.ndarray, model: np.ndarray) -> Fitted:
        """The fundamental's velocities first: overtones and H/V mislead a model that is far off."""
        known = np.isfinite(cell.values)
        easy = known & (self.data.mode == 0) & (self.data.kind != ELLIPTICITY)
        if LEAST_DATA <= easy.sum() < known.sum():
            first = cell._replace(values=np.where(easy, cell.values, np.nan))
            model = self._solve(first, mean, model).model
        return self._solve(cell, mean, model)

    def _cost(self, fitted: Fitted) -> float:
        departure = self.prior.operator @ (fitted.model - fitted.mean)
        return float(fitted.residual @ fitted.residual + departure @ departure)

    def _term(self, cell: Cell) -> Dispersion:
        return Dispersion(
            self.layout.column,
            self.data,
            cell.values,
            cell.errors,
            fixed=cell.start,
            correlation=self._correlation,
        )

    def _blocks(self, model: np.ndarray) -> dict[str, np.ndarray]:
        if len(model) == self._count:
            return {"ln_vs": model}
        return {"ln_vs": model[: self._count], "ln_interface_depth": model[self._count :]}

    def _solve(
        self, cell: Cell, mean: np.ndarray, model: np.ndarray, strength: np.ndarray | None = None
    ) -> Fitted:
        priors = self._priors
        if strength is not None:
            factors = np.split(np.sqrt(strength)[:, None], [self._count])
            priors = [
                Prior(by * one.operator, 1.0) for by, one in zip(factors, priors, strict=True)
            ]
        needed, enough = half_space_limits(self.data, cell.values)
        trapping = partial(_trapping, needed, enough if self.is_adaptive else np.inf)
        limits: dict[str, Callable[[np.ndarray], np.ndarray]] = {
            "ln_vs": trapping,
            "ln_interface_depth": self._in_order,
        }
        blocks = {
            name: Block(values, prior, max_step=_MAX_STEP, constrain=limits[name])
            for (name, values), prior in zip(self._blocks(mean).items(), priors, strict=False)
        }
        start = {name: limits[name](values) for name, values in self._blocks(model).items()}
        term = self._term(cell)
        solution = solve(ModelSpace(**blocks), [term], start=start, stepping=self.stepping)
        return _fitted(solution, term, cell, mean)

    def _in_order(self, ln_depth: np.ndarray) -> np.ndarray:
        return in_order(self.layout.column, ln_depth)


def _fitted(solution: Solution, term: Dispersion, cell: Cell, mean: np.ndarray) -> Fitted:
    (at,) = solution.linearisations
    (jacobian,) = at.jacobian.values()
    squares = ((cell.values - at.state.predicted) / cell.errors) ** 2
    known = np.isfinite(cell.values)
    return Fitted(
        model=np.concatenate(list(solution.model.values())),
        mean=mean,
        jacobian=_whitened(term, jacobian),
        residual=_whitened(term, at.residual[:, None])[:, 0],
        nodes=at.state.nodes,
        predicted=at.state.predicted,
        roots=at.state.roots,
        misfit=float(np.sqrt(squares[np.isfinite(squares)].sum() / known.sum())),
        settled=solution.settled,
    )


def _whitened(term: Dispersion, columns: np.ndarray) -> np.ndarray:
    if term.whiten:
        return term.whiten(term.noise.weights) @ columns
    return np.sqrt(term.noise.weights)[:, None] * columns


def _inverse(matrix: np.ndarray) -> np.ndarray:
    root = lapack.dtrtri(lapack.dpotrf(matrix, lower=True)[0], lower=True)[0]
    return root.T @ root


def _trapping(needed: float, enough: float, model: np.ndarray) -> np.ndarray:
    """The model with a half-space that is nearly its fastest layer, or fast enough for modes."""
    model = model.copy()
    model[-1] = max(model[-1], needed, min(model.max() - 0.03, enough))
    return model
