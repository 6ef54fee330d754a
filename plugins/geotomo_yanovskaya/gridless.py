"""The solution without cells: a constant plus each ray's logarithmic potential.

In slowness, with `Γ = -S / 2π`, path lengths `D` and weights `W`:

    (Γ + λ W⁻¹) c + C D = d,    D'c = 0,    anomaly(r) = C - K(r)'c / 2π

Site terms with derivatives `T` and prior weights `Λ` add `T Λ⁻¹ T'` to the data's covariance `W⁻¹`.
They are then `λ Λ⁻¹ T'c`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from geotomo.geometry import local_axes
from geotomo.inverse import Fit, MapCalibration, Measurements
from geotomo.progress import progress
from geotomo_yanovskaya.appraisal import Appraisal, Sample
from geotomo_yanovskaya.integrals import between_paths, from_points
from geotomo_yanovskaya.plane import Plane

# Time grows with the cube of the paths and the square of the polygons' vertices.
_USUAL_PATHS, _MOST_PATHS = 3000, 10_000
_USUAL_VERTICES = 15_000
_MOST_RADIUS = 120
_POINTS_A_BATCH = 1000


def why_not_gridless(picks: Measurements, insist: bool) -> str | None:
    """What rules the gridless form out or, unless the user insists, makes it the slower one."""
    if picks.wavelength is not None or picks.is_bent:
        return "it needs thin great circles"
    if len(picks) > (_MOST_PATHS if insist else _USUAL_PATHS):
        return f"{len(picks):,} paths would need {40 * len(picks) ** 2 / 1e9:,.0f} GB"
    plane = Plane(picks.arcs)
    if plane.angular_radius > _MOST_RADIUS:
        return f"the rays reach more than {_MOST_RADIUS}° from their middle"
    return "it is slower" if not insist and (plane.sides + 1).sum() > _USUAL_VERTICES else None


@dataclass(frozen=True)
class _Solution:
    """The whitened system of the picks in use: `B = √W (Γ + λ T Λ⁻¹ T') √W + λ I`, `g = √W D`."""

    used: np.ndarray
    root: np.ndarray
    factor: np.ndarray
    """The lower Cholesky factor of B."""
    mean: np.ndarray
    """`B⁻¹g / g'B⁻¹g`, which takes whitened data to the constant C."""
    information: float
    """`g'B⁻¹g`."""
    constant: float
    coefficients: np.ndarray

    def inverse_factor(self) -> np.ndarray:
        return lapack.dtrtri(self.factor, lower=True)[0]


class GridlessForm:
    """One period's problem in the space of its paths."""

    def __init__(self, picks: Measurements, calibration: MapCalibration | None) -> None:
        self.problem = self
        self._picks = picks
        self._term_size = np.empty(0)
        self._shared = sparse.csr_array((len(picks), 0))
        if calibration and calibration.term_strengths.size:
            self._term_size = 1 / np.sqrt(calibration.term_strengths)
            # What each term adds to the times, at its prior's standard deviation.
            self._shared = calibration.term_matrix @ sparse.diags_array(self._term_size)
        self._plane = Plane(picks.arcs)
        self._polygons = self._plane.polygons()
        count = len(picks)
        self._gram, self._turns = np.empty((count, count)), np.empty((count, count), complex)
        batches = np.array_split(np.arange(count), count // 200 + 1)
        with progress("integrating between paths", len(batches)) as advance:
            for rows in batches:
                between_paths(*self._polygons, rows, self._gram, self._turns)
                advance()
        self._gram /= -2 * np.pi
        # The map is most extreme at the stations, so it is watched there.
        ends = np.unique(self._plane.project(picks.arcs.points([0, 1])).round(12))
        self._at_stations = from_points(*self._polygons, ends[:: len(ends) // 300 + 1])[0]
        self._latest: tuple[float, np.ndarray, _Solution] | None = None

    def strength_range(self, weights: np.ndarray) -> tuple[float, float]:
        """From a millionth of a typical path's own weight to that of all paths together."""
        own = weights * self._picks.distance**2
        return 1e-6 * float(own.mean()), float(own.sum())

    def fit(
        self,
        weights: np.ndarray,
        strength: float,
        *,
        folds: np.ndarray | None = None,
        rough: bool = False,
    ) -> Fit:
        """Solve by one Cholesky factorisation, from which the folds follow exactly."""
        solution = self._solve(weights, strength)
        potential = self._gram @ solution.coefficients
        residual = self._picks.anomaly - potential - solution.constant * self._picks.distance
        residual -= strength * (self._shared @ (self._shared.T @ solution.coefficients))
        roughness = np.sqrt(max(solution.coefficients @ potential, 0))
        model = solution.constant - self._at_stations @ solution.coefficients / (2 * np.pi)
        held_out = None if folds is None else _held_out(solution, residual, folds)
        return Fit(model, residual, float(roughness), True, held_out)

    def sample(self, weights: np.ndarray, strength: float, appraise: bool, seed: int = 0) -> Sample:
        """The solution at the grid's points and, on request, its exact appraisal."""
        solution, grid = self._solve(weights, strength), self._picks.grid
        centres = grid.centres()
        eastward = local_axes(grid.longitude, grid.latitude[:, None])[0].reshape(-1, 3)
        points, step = self._plane.project(centres), self._plane.per_km(centres, eastward)
        anomaly, variance, spread = np.empty((3, grid.size))
        elongation = np.empty(grid.size, complex)
        inverse = solution.inverse_factor() if appraise else None
        with progress("sampling the map", -(-grid.size // _POINTS_A_BATCH)) as advance:
            for start in range(0, grid.size, _POINTS_A_BATCH):
                batch = slice(start, start + _POINTS_A_BATCH)
                logs, turns = from_points(*self._polygons, points[batch])
                anomaly[batch] = solution.constant - logs @ solution.coefficients / (2 * np.pi)
                if inverse is not None:
                    found = self._averaging(solution, inverse, strength, logs, turns)
                    variance[batch], spread[batch], elongation[batch] = found
                advance()
        terms = strength * self._term_size * (self._shared.T @ solution.coefficients)
        if inverse is None:
            return Sample(anomaly, terms)
        trace = np.sum(inverse**2) - solution.information * solution.mean @ solution.mean
        shared = self._shared[solution.used].T * solution.root
        known = np.sum((shared @ inverse.T) ** 2, axis=1)
        known -= solution.information * (shared @ solution.mean) ** 2
        appraisal = Appraisal(
            variance=variance,
            log_spread=spread - np.log(np.abs(step)),
            elongation=elongation * (np.abs(step) / step) ** 2,
            resolved=float(len(solution.root) - strength * trace),
            term_variance=self._term_size**2 * np.maximum(1 - strength * known, 0),
        )
        return Sample(anomaly, terms, appraisal)

    def sketch(self, weights: np.ndarray, strength: float) -> np.ndarray:
        """The slowness anomaly at the grid's points."""
        return self.sample(weights, strength, appraise=False).anomaly

    def _solve(self, weights: np.ndarray, strength: float) -> _Solution:
        if (
            self._latest
            and self._latest[0] == strength
            and np.array_equal(self._latest[1], weights)
        ):
            return self._latest[2]
        used = weights > 0
        root = np.sqrt(weights[used])
        system = self._gram.copy() if used.all() else self._gram[used][:, used]
        shared = (self._shared[used] @ self._shared[used].T).tocoo()
        system[shared.coords] += strength * shared.data
        system *= root
        system *= root[:, None]
        # The floor keeps repeated paths solvable however small the strength is.
        system.flat[:: len(root) + 1] += strength + 1e-12 * system.diagonal().max()
        factor = linalg.cholesky(system.T, lower=True, overwrite_a=True, check_finite=False)
        sides = root * np.stack([self._picks.distance[used], self._picks.anomaly[used]])
        for_lengths, for_data = linalg.cho_solve((factor, True), sides.T, check_finite=False).T
        information = float(sides[0] @ for_lengths)
        constant = float(sides[1] @ for_lengths / information)
        coefficients = np.zeros(len(weights))
        coefficients[used] = root * (for_data - constant * for_lengths)
        mean = for_lengths / information
        solution = _Solution(used, root, factor, mean, information, constant, coefficients)
        self._latest = strength, weights, solution
        return solution

    def _averaging(
        self,
        solution: _Solution,
        inverse: np.ndarray,
        strength: float,
        logs: np.ndarray,
        turns: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Variance, log spread and elongation at some points, in the plane's units and axes."""
        used, root = solution.used, solution.root
        sides = logs[:, used] * root / (-2 * np.pi)
        # The whitened weights of the data in each estimate solve B a + μ g = sides, g'a = 1.
        half = blas.dtrmm(1.0, inverse, sides.T, lower=True)
        whitened = blas.dtrmm(1.0, inverse, half, lower=True, trans_a=True, overwrite_b=True).T
        multiplier = sides @ solution.mean - 1 / solution.information
        whitened -= np.outer(multiplier * solution.information, solution.mean)
        weights = np.zeros(logs.shape)
        weights[:, used] = whitened * root
        variance = np.einsum("ij,ij->i", whitened, whitened)
        variance += np.sum((weights @ self._shared) ** 2, axis=1)
        # That equation also gives a'Γa without another product.
        seen = np.einsum("ij,ij->i", whitened, sides)
        spread = -2 * np.pi * (seen + strength * variance + multiplier)
        mutual = (weights @ self._turns.view(float)).view(complex)
        return variance, spread, np.einsum("ij,ij->i", weights, 2 * turns - mutual)


def _held_out(solution: _Solution, residual: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """With P the inverse of B under the constraint, a fold's residuals are `P_ff⁻¹ (P y)_f`."""
    inverse, used = solution.inverse_factor(), np.flatnonzero(solution.used)
    whitened = solution.coefficients[used] / solution.root
    held_out = residual.copy()
    for fold in np.unique(folds[used]):
        members = folds[used] == fold
        if members.all():
            continue
        columns, mean = inverse[:, members], solution.mean[members]
        block = columns.T @ columns - solution.information * np.outer(mean, mean)
        held_out[used[members]] = np.linalg.solve(block, whitened[members]) / solution.root[members]
    return held_out
