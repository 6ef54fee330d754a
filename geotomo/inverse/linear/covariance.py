"""Posterior variance and resolution from the normal equations, exact or sampled."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from geotomo.inverse.linear import passes
from geotomo.inverse.linear.conjugate_gradients import DENSE_CELLS, NormalEquations
from geotomo.inverse.linear.simd import LANES
from geotomo.progress import progress

SAMPLES = 64
_NO_PAIRS = np.empty((2, 0), int)


@dataclass(frozen=True)
class Posterior:
    """The diagonals of `C = (G'WG + λL'L)⁻¹` and of the resolution matrix `C G'WG`.

    `covariance` holds C at the pairs of unknowns that were asked for.
    """

    variance: np.ndarray
    resolution: np.ndarray
    converged: bool = True
    covariance: np.ndarray = field(default_factory=lambda: np.empty(0))


def posterior(
    equations: NormalEquations,
    weights: np.ndarray,
    strength: float,
    *,
    exact: bool | None = None,
    seed: int = 0,
    pairs: np.ndarray = _NO_PAIRS,
    samples: int = SAMPLES,
) -> Posterior:
    """Exact from a dense inverse (by default up to 10,000 cells), or from posterior samples.

    `pairs` numbers unknowns, in two rows, whose covariance is wanted too.
    """
    if exact or (exact is None and equations.size <= DENSE_CELLS):
        return _exact(equations, weights, strength, pairs)
    return _sampled(equations, weights, strength, seed, pairs, -(-samples // LANES))


def dense_covariance(
    equations: NormalEquations, weights: np.ndarray, strength: float
) -> np.ndarray:
    """The lower triangle of `(G'WG + λL'L)⁻¹`, with zeros above it."""
    with progress("inverting the normal matrix"):
        return lapack.dpotri(equations.factor(weights, strength), lower=True, overwrite_c=True)[0]


def _exact(
    equations: NormalEquations, weights: np.ndarray, strength: float, pairs: np.ndarray
) -> Posterior:
    """C is needed only where `L'L` has entries, and each is a product of two columns of a root."""
    with progress("inverting the normal matrix"):
        root = lapack.dtrtri(equations.factor(weights, strength), lower=True, overwrite_c=True)[0]
    variance = np.einsum("ij,ij->j", root, root)

    def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        places = zip(np.maximum(rows, columns), np.minimum(rows, columns), strict=True)
        return np.array([root[row:, row] @ root[row:, column] for row, column in places])

    links = sparse.tril(equations.penalty, -1, "coo")
    products = sparse.coo_array((links.data * entries(*links.coords), links.coords), links.shape)
    damped = equations.penalty.diagonal() * variance + products.sum(axis=0) + products.sum(axis=1)
    return Posterior(variance, 1 - strength * damped, covariance=entries(*pairs))


def _sampled(
    equations: NormalEquations,
    weights: np.ndarray,
    strength: float,
    seed: int,
    pairs: np.ndarray,
    batches: int,
) -> Posterior:
    """With `b = G'√W e + √λ L' f` for unit noise e and f, `x = C b` has covariance C.

    The part of `x_i` that comes from `b_i` alone has known moments, so only the rest is averaged.
    """
    generator = np.random.default_rng(seed)
    blocks, regulariser = equations.blocks, equations.regulariser
    weighting = equations.weighting(weights)
    data = weighting.diagonal
    diagonal = data + strength * equations.penalty.diagonal()
    variance = 1 / diagonal
    resolution = data / diagonal
    covariance = np.zeros(pairs.shape[1])
    converged = True
    solve = equations.solver(weighting, strength, 2e-2)
    with progress("sampling the posterior", batches) as advance:
        for _ in range(batches):
            kept = [weighting.weights, blocks.keep_noise(generator)]
            from_data = blocks.total(passes.add_noise, kept, (equations.size, LANES))
            noise = generator.standard_normal((regulariser.shape[0], LANES))
            rhs = from_data + np.sqrt(strength) * (regulariser.T @ noise)
            samples, done = solve(rhs, None)
            rest = samples - rhs / diagonal[:, None]
            variance += (rest**2).sum(axis=1) / (batches * LANES)
            resolution += (rest * from_data).sum(axis=1) / (batches * LANES)
            covariance += samples[pairs].prod(axis=0).sum(axis=1) / (batches * LANES)
            converged &= done
            advance()
    return Posterior(variance, resolution, converged, covariance)
