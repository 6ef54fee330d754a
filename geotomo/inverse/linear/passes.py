"""What each kind of pass over a kernel G does with one block of its rows.

`included` says which folds count in each set of weights W. Passes that give one result for all
the sets use their mean.
"""

import numpy as np

from geotomo.inverse.folds import Folds, add_trial_losses
from geotomo.inverse.linear import products
from geotomo.inverse.linear.row_blocks import RowBlock
from geotomo.inverse.linear.simd import LANES, in_lanes


def add_product(
    block: RowBlock,
    weights: np.ndarray,
    folds: np.ndarray,
    *,
    included: np.ndarray,
    vectors: np.ndarray,
    total: np.ndarray,
) -> None:
    """`G' W G vectors`. The last set of weights serves the lanes that have none."""
    sets = np.minimum(np.arange(LANES), included.shape[1] - 1)
    included, vectors = in_lanes(included[:, sets], total.dtype), in_lanes(vectors, total.dtype)
    products.add_normal_product(*block, weights, folds, included, vectors, total)


def add_rhs(
    block: RowBlock,
    weights: np.ndarray,
    folds: np.ndarray,
    data: np.ndarray,
    *,
    included: np.ndarray,
    total: np.ndarray,
) -> None:
    """`G' W data`."""
    lanes = in_lanes(included).take(folds, axis=0)
    lanes *= (weights * data)[:, None]
    products.add_transposed_product(*block, lanes, total)


def add_noise(
    block: RowBlock, weights: np.ndarray, noise: np.ndarray, *, total: np.ndarray
) -> None:
    """`G' √W noise`."""
    products.add_transposed_product(*block, np.sqrt(weights)[:, None] * noise, total)


def add_transposed(block: RowBlock, values: np.ndarray, *, total: np.ndarray) -> None:
    """`G' values`, in the first lane."""
    products.add_transposed_product(*block, in_lanes(values[:, None]), total)


def add_diagonal(
    block: RowBlock,
    weights: np.ndarray,
    folds: np.ndarray,
    *,
    included: np.ndarray,
    total: np.ndarray,
) -> None:
    """The diagonal of `G' W G`."""
    products.add_normal_diagonal(*block, weights * included.mean(axis=1)[folds], total)


def add_band(
    block: RowBlock,
    weights: np.ndarray,
    folds: np.ndarray,
    *,
    included: np.ndarray,
    first: int,
    total: np.ndarray,
) -> None:
    """The lines from `first` on of a matrix that, added to its transpose, is `G' W G`."""
    products.add_half_normal_matrix(*block, weights * included.mean(axis=1)[folds], first, total)


def add_touches(block: RowBlock, counted: np.ndarray, *, total: np.ndarray) -> None:
    """How many of the rows that are counted touch each cell."""
    products.add_touches(block.pointers, block.indices, counted, total)


def add_losses(
    block: RowBlock,
    weights: np.ndarray,
    data: np.ndarray,
    *units: np.ndarray,
    folds: Folds | None,
    models: np.ndarray,
    total: np.ndarray,
) -> None:
    """The sums that a trial is scored by; see `add_trial_losses`."""

    def residual(chosen: np.ndarray) -> np.ndarray:
        return data - times_by_fold(block, chosen, models=models)

    add_trial_losses(residual, weights, units, folds, total)


def add_squares(
    block: RowBlock, weights: np.ndarray, *, models: np.ndarray, total: np.ndarray
) -> None:
    """`m' G' W G m` for each model m."""
    total += [np.sum(weights * times(block, model=model) ** 2) for model in models]


def times_by_fold(block: RowBlock, folds: np.ndarray, *, models: np.ndarray) -> np.ndarray:
    """Each row times the model of its fold."""
    return products.row_products(*block, np.require(models, float, ["C", "W"]), folds)


def times(block: RowBlock, *, model: np.ndarray) -> np.ndarray:
    """`G model`."""
    return times_by_fold(block, np.zeros(len(block.pointers) - 1, np.uint8), models=model[None])
