"""Posterior variance, resolution and noise level of a regularised solution."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.inverse import passes
from geotomo.inverse.discs import radii_holding_one
from geotomo.inverse.simd import LANES
from geotomo.inverse.solver import DENSE_CELLS, NormalEquations
from geotomo.progress import progress

_SAMPLES = 64


@dataclass(frozen=True)
class Posterior:
    """The diagonals of `C = (G'WG + λL'L)⁻¹` and of the resolution matrix `C G'WG`."""

    variance: np.ndarray
    resolution: np.ndarray
    converged: bool = True


def posterior(
    equations: NormalEquations,
    weights: np.ndarray,
    strength: float,
    *,
    exact: bool | None = None,
    seed: int = 0,
) -> Posterior:
    """Exact from a dense inverse (by default up to 10,000 cells), or from 64 posterior samples."""
    if exact or (exact is None and equations.size <= DENSE_CELLS):
        return _exact(equations, weights, strength)
    return _sampled(equations, weights, strength, seed)


def dense_covariance(
    equations: NormalEquations, weights: np.ndarray, strength: float
) -> np.ndarray:
    """The lower triangle of `(G'WG + λL'L)⁻¹`, with zeros above it."""
    with progress("inverting the normal matrix"):
        return lapack.dpotri(equations.factor(weights, strength), lower=True, overwrite_c=True)[0]


def _exact(equations: NormalEquations, weights: np.ndarray, strength: float) -> Posterior:
    """C is needed only where `L'L` has entries, and each is a product of two columns of a root."""
    with progress("inverting the normal matrix"):
        root = lapack.dtrtri(equations.factor(weights, strength), lower=True, overwrite_c=True)[0]
    variance = np.einsum("ij,ij->j", root, root)
    pairs = sparse.tril(equations.penalty, -1, "coo")
    between = [
        root[row:, row] @ root[row:, column] for row, column in zip(*pairs.coords, strict=True)
    ]
    products = sparse.coo_array((pairs.data * between, pairs.coords), pairs.shape)
    damped = equations.penalty.diagonal() * variance + products.sum(axis=0) + products.sum(axis=1)
    return Posterior(variance, 1 - strength * damped)


def _sampled(
    equations: NormalEquations, weights: np.ndarray, strength: float, seed: int
) -> Posterior:
    """With `b = G'√W e + √λ L' f` for unit noise e and f, `x = C b` has covariance C.

    The part of `x_i` that comes from `b_i` alone has known moments, so only the rest is averaged.
    """
    generator = np.random.default_rng(seed)
    blocks, regulariser = equations.blocks, equations.regulariser
    weighting = equations.weighting(weights)
    data = weighting.diagonal
    diagonal = data + strength * equations.penalty.diagonal()
    variance, resolution, converged = 1 / diagonal, data / diagonal, True
    solve = equations.solver(weighting, strength, 2e-2)
    with progress("sampling the posterior", _SAMPLES // LANES) as advance:
        for _ in range(_SAMPLES // LANES):
            kept = [weighting.weights, blocks.keep_noise(generator)]
            from_data = blocks.total(passes.add_noise, kept, (equations.size, LANES))
            noise = generator.standard_normal((regulariser.shape[0], LANES))
            sides = from_data + np.sqrt(strength) * (regulariser.T @ noise)
            samples, done = solve(sides, None)
            rest = samples - sides / diagonal[:, None]
            variance += (rest**2).sum(axis=1) / _SAMPLES
            resolution += (rest * from_data).sum(axis=1) / _SAMPLES
            converged &= done
            advance()
    return Posterior(variance, resolution, converged)


def resolution_length(grid: Grid, resolution: np.ndarray) -> np.ndarray:
    """The diameter, in km, of the disc about each cell that holds one resolved parameter.

    The resolution matrix's diagonal sums to 1 within that disc. For a uniform circular averaging
    kernel this is its diameter; away from the rays it grows with the distance to them.
    It is NaN if the whole grid holds less than one parameter.
    """
    values = resolution.reshape(grid.shape)
    cumulative = np.concatenate([np.zeros((len(values), 1)), values.cumsum(axis=1)], axis=1)
    radii = radii_holding_one(
        cumulative, np.radians(grid.longitude_edges), np.radians(grid.latitude_edges)
    )
    return 2 * EARTH_RADIUS * radii.ravel()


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
