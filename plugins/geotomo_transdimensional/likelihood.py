"""Compiled: sums over the picks, whose errors are Gaussian with a width of `a t + b`."""

from math import log

import numpy as np

from geotomo.compiled import inner
from geotomo_transdimensional.state import Picks

# Free to add in any order, these loops take several picks at once.
_summing = inner(fastmath={"reassoc"})
_WIDTHS_A_LOGARITHM = 16


@_summing
def log_likelihood_change(residual: np.ndarray, precision: np.ndarray, shift: np.ndarray) -> float:
    """The rise of the log likelihood when the predicted times shift."""
    total = 0.0
    for pick in range(len(shift)):
        total += shift[pick] * (residual[pick] - 0.5 * shift[pick]) * precision[pick]
    return total


@_summing
def reverse_log_likelihood_change(
    residual: np.ndarray, precision: np.ndarray, taken: np.ndarray, shift: np.ndarray
) -> float:
    """That change for the opposite of `shift`, once the shift `taken` has been made."""
    total = 0.0
    for pick in range(len(shift)):
        total -= shift[pick] * (residual[pick] - taken[pick] + 0.5 * shift[pick]) * precision[pick]
    return total


@_summing
def update_precision(picks: Picks, slot: int, a: float, b: float, precision: np.ndarray) -> None:
    for pick in range(np.uint64(picks.first[slot]), np.uint64(picks.first[slot + 1])):
        precision[pick] = 1 / (a * picks.time[pick] + b) ** 2


@_summing
def log_likelihood(picks: Picks, residual: np.ndarray, slot: int, a: float, b: float) -> float:
    """Of one slot's picks, without the constant."""
    first, end = picks.first[slot], picks.first[slot + 1]
    squares = logarithms = 0.0
    for pick in range(np.uint64(first), np.uint64(end)):
        squares += (residual[pick] / (a * picks.time[pick] + b)) ** 2
    for block in range(first, end, _WIDTHS_A_LOGARITHM):
        product = 1.0
        for pick in range(np.uint64(block), np.uint64(min(block + _WIDTHS_A_LOGARITHM, end))):
            product *= a * picks.time[pick] + b
        logarithms += log(product)
    return -squares / 2 - logarithms
