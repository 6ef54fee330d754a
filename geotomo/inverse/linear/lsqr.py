"""LSQR (Paige and Saunders, 1982) for stacked sparse blocks."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from geotomo.interrupts import stop_if_abandoned
from geotomo.inverse.linear import products
from geotomo.inverse.linear.simd import LANES, aligned_zeros, in_lanes


def lsqr(
    blocks: Sequence[sparse.csr_array],
    data: np.ndarray,
    guess: np.ndarray,
    *,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    most_steps: int | None = None,
    coarse: sparse.csr_array | None = None,
) -> tuple[np.ndarray, bool]:
    """The x that minimises `|A x - data|`, A being the blocks stacked, and whether it converged.

    `data` is padded with zeros, as the rows of a regulariser want. Columns are scaled to unit
    length, and the search from `guess` stops at `|A'r| < tolerance |r|`. Both products of a step
    share one pass over a single-precision copy of A, which is ample for a correction.
    `most_steps` is another name for `max_iterations`. The columns of `coarse` are broad shapes of
    x, which are searched along too, since single unknowns build them up only slowly.
    """
    size = len(guess)
    if any(block.shape[1] != size for block in blocks):
        raise ValueError("every block needs one column for each unknown")
    rows = _row_arrays(blocks)
    directions = _directions(blocks, coarse)
    transposed = directions.T
    left = np.zeros(sum(block.shape[0] for block in blocks))
    left[: len(data)] = data
    parts = np.split(left, np.cumsum([block.shape[0] for block in blocks])[:-1])

    def sweep(vector: np.ndarray, carried: float) -> tuple[float, np.ndarray]:
        """Set `left` to `A vector + carried left`; give its norm, and A' times it, normalised."""
        given, back = vector.astype(np.float32), np.zeros(size, np.float32)
        for arrays, part in zip(rows, parts, strict=True):
            products.forward_and_back(*arrays, given, carried, part, back)
        norm = float(np.sqrt(np.einsum("i,i", left, left)))
        return norm, transposed @ back / (norm or 1)

    beta, right = sweep(-guess, 1.0)
    alpha = float(np.linalg.norm(right))
    right /= alpha or 1
    change = np.zeros(len(right))
    direction = right.copy()
    phi = beta
    rho = alpha
    gradient = alpha
    for _ in range(max_iterations if most_steps is None else most_steps):
        stop_if_abandoned()
        if gradient <= tolerance or beta == 0:
            return guess + directions @ change, True
        beta, back = sweep(directions @ right, -alpha / beta)
        right = back - beta * right
        alpha = float(np.linalg.norm(right))
        right /= alpha or 1
        length = float(np.hypot(rho, beta))
        cosine, sine = rho / length, beta / length
        change += cosine * phi / length * direction
        direction = right - sine * alpha / length * direction
        phi, rho, gradient = sine * phi, -cosine * alpha, abs(cosine) * alpha
    return guess + directions @ change, False


def solve_many(
    blocks: Sequence[sparse.csr_array],
    targets: np.ndarray,
    *,
    tolerance: float,
    max_iterations: int,
    coarse: sparse.csr_array | None = None,
) -> tuple[np.ndarray, bool]:
    """`lsqr` from zero for each of `LANES` columns of `targets`, in its conjugate-gradient form."""
    rows = _row_arrays(blocks)
    directions = _directions(blocks, coarse).astype(np.float32)
    transposed = directions.T
    pulls = aligned_zeros((blocks[0].shape[1], LANES), np.float32)
    # Every row has the weight 1, and is in the one fold that all lanes include.
    unweighted = (
        np.ones(len(targets)),
        np.zeros(len(targets), np.uint8),
        np.ones((1, LANES), np.float32),
    )
    ends = np.cumsum([block.shape[0] for block in blocks])[:-1]
    for block, part in zip(blocks, np.split(targets, ends), strict=True):
        pulls += block.T @ part
    gradient = transposed @ pulls
    search = gradient.copy()
    solution = np.zeros_like(gradient)
    steepness = np.einsum("ij,ij->j", gradient, gradient)
    misfit = np.einsum("ij,ij->j", targets, targets)
    for _ in range(max_iterations):
        stop_if_abandoned()
        if (steepness <= tolerance**2 * np.abs(misfit)).all():
            return directions @ solution, True
        step = in_lanes(directions @ search, np.float32)
        pulls[:] = 0
        for arrays in rows:
            products.add_normal_product(*arrays, *unweighted, step, pulls)
        length = steepness / np.maximum(np.einsum("ij,ij->j", step, pulls), 1e-30)
        solution += length * search
        gradient -= length * (transposed @ pulls)
        misfit -= length * steepness
        before, steepness = steepness, np.einsum("ij,ij->j", gradient, gradient)
        search *= steepness / np.maximum(before, 1e-30)
        search += gradient
    return directions @ solution, False


def _row_arrays(
    blocks: Sequence[sparse.csr_array],
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    return [
        (
            block.indptr.astype(np.int64),
            block.indices.astype(np.int32, copy=False),
            block.data.astype(np.float32, copy=False),
        )
        for block in blocks
    ]


def _directions(
    blocks: Sequence[sparse.csr_array], coarse: sparse.csr_array | None
) -> sparse.csr_array:
    """Each unknown and each coarse shape as a column, scaled so that A gives it unit length."""
    scale = sparse.diags_array(_inverse_lengths(blocks), format="csr")
    if coarse is None:
        return scale
    lengths = _inverse_lengths([block @ coarse for block in blocks])
    return sparse.hstack([scale, coarse @ sparse.diags_array(lengths)], "csr")


def _inverse_lengths(blocks: Sequence[sparse.csr_array]) -> np.ndarray:
    squares = np.zeros(blocks[0].shape[1])
    for block, arrays in zip(blocks, _row_arrays(blocks), strict=True):
        products.add_normal_diagonal(*arrays, np.ones(block.shape[0]), squares)
    return 1 / np.sqrt(np.where(squares > 0, squares, 1))
