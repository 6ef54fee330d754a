"""Small systems, by Cholesky's factorisation of the normal matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from geotomo.errors import GeotomoError
from geotomo.inverse.linear.covariance import Posterior
from geotomo.inverse.linear.system import LinearSystem
from geotomo.inverse.space import ModelSpace, Strengths


class DenseSystem(LinearSystem):
    def __init__(
        self,
        space: ModelSpace,
        data: np.ndarray,
        guess: np.ndarray | None,
        matrix: np.ndarray,
        whiten: Callable[[np.ndarray], Any] | None,
    ) -> None:
        super().__init__(space, data, guess)
        self._matrix = matrix
        self._whiten = whiten

    def solve(
        self, weights: np.ndarray, strengths: Strengths, start: np.ndarray, rough: bool = False
    ) -> tuple[np.ndarray, bool]:
        weighted = self._weighted(weights)
        factor = _factor(weighted @ self._matrix + self.space.precision(strengths))
        return lapack.dpotrs(factor, weighted @ self.data, lower=True)[0], True

    def predict(self, parameters: np.ndarray) -> np.ndarray:
        return self._matrix @ parameters

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ji->i", self._weighted(weights), self._matrix)

    def posterior(
        self,
        weights: np.ndarray,
        strengths: Strengths,
        pairs: np.ndarray,
        exact: bool | None,
        seed: int,
    ) -> Posterior:
        normal = self._weighted(weights) @ self._matrix
        root = lapack.dtrtri(_factor(normal + self.space.precision(strengths)), lower=True)[0]
        covariance = root.T @ root
        resolution = np.einsum("ij,ij->i", covariance, normal)
        return Posterior(covariance.diagonal(), resolution, True, covariance[pairs[0], pairs[1]])

    def _weighted(self, weights: np.ndarray) -> np.ndarray:
        """`G' W`."""
        if self._whiten is None:
            return self._matrix.T * weights
        root = self._whiten(weights)
        return (root.T @ (root @ self._matrix)).T


def _factor(normal: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(normal, lower=True)
    if failed:
        raise GeotomoError(
            f"neither the data nor a prior fix parameter {failed - 1}; give its block a prior"
        )
    return factor
