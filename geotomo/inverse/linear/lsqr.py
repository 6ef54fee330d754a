"""LSQR (Paige and Saunders, 1982) for stacked sparse blocks."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from geotomo.interrupts import stop_if_abandoned
from geotomo.inverse.linear import products


def lsqr(
    blocks: Sequence[sparse.csr_array],
    data: np.ndarray,
    guess: np.ndarray,
    *,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    most_steps: int | None = None,
) -> tuple[np.ndarray, bool]:
    """The x that minimises `|A x - data|`, A being the blocks stacked, and whether it converged.

    `data` is padded with zeros, as the rows of a regulariser want. Columns are scaled to unit
    length, and the search from `guess` stops at `|A'r| < tolerance |r|`. Both products of a step
    share one pass over a single-precision copy of A, which is ample for a correction.
    `most_steps` is another name for `max_iterations`.
    """
    size = len(guess)
    if any(block.shape[1] != size for block in blocks):
        raise ValueError("every block needs one column for each unknown")
    rows = [
        (
            block.indptr.astype(np.int64),
            block.indices.astype(np.int32, copy=False),
            block.data.astype(np.float32, copy=False),
        )
        for block in blocks
    ]
    squares = np.zeros(size)
    for block, arrays in zip(blocks, rows, strict=True):
        products.add_normal_diagonal(*arrays, np.ones(block.shape[0]), squares)
    scale = 1 / np.sqrt(np.where(squares > 0, squares, 1))
    left = np.zeros(sum(block.shape[0] for block in blocks))
    left[: len(data)] = data
    parts = np.split(left, np.cumsum([block.shape[0] for block in blocks])[:-1])

    def sweep(vector: np.ndarray, carried: float) -> tuple[float, np.ndarray]:
        """Set `left` to `A vector + carried left`; give its norm, and A' times it, normalised."""
        given, back = vector.astype(np.float32), np.zeros(size, np.float32)
        for arrays, part in zip(rows, parts, strict=True):
            products.forward_and_back(*arrays, given, carried, part, back)
        norm = float(np.sqrt(np.einsum("i,i", left, left)))
        return norm, back * (scale / (norm or 1))

    beta, right = sweep(-guess, 1.0)
    alpha = float(np.linalg.norm(right))
    right /= alpha or 1
    change = np.zeros(size)
    direction = right.copy()
    phi = beta
    rho = alpha
    gradient = alpha
    for _ in range(max_iterations if most_steps is None else most_steps):
        stop_if_abandoned()
        if gradient <= tolerance or beta == 0:
            return guess + scale * change, True
        beta, back = sweep(scale * right, -alpha / beta)
        right = back - beta * right
        alpha = float(np.linalg.norm(right))
        right /= alpha or 1
        length = float(np.hypot(rho, beta))
        cosine, sine = rho / length, beta / length
        change += cosine * phi / length * direction
        direction = right - sine * alpha / length * direction
        phi, rho, gradient = sine * phi, -cosine * alpha, abs(cosine) * alpha
    return guess + scale * change, False
