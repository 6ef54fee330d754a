"""Compiled: sparse products and triangular solves. Vectors are contiguous (n, 8) arrays."""

import numpy as np

from geotomo.compiled import compiled
from geotomo.inverse.lanes import load, multiply_add, splat, store


@compiled
def add_normal_product(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    vectors: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add `G' (weights * G vectors)` to `total` in one pass over the rows of G."""
    zero, one = splat(values.dtype.type(0)), np.uint64(1)
    for row in range(len(pointers) - 1):
        # Unsigned indices spare numba its test for negative ones.
        first, last = np.uint64(pointers[row]), np.uint64(pointers[row + 1])
        # Two running sums hide the latency of the addition.
        even = odd = zero
        entry = first
        while entry + one < last:
            even = multiply_add(splat(values[entry]), load(vectors, indices[entry]), even)
            entry += one
            odd = multiply_add(splat(values[entry]), load(vectors, indices[entry]), odd)
            entry += one
        if entry < last:
            even = multiply_add(splat(values[entry]), load(vectors, indices[entry]), even)
        weight = load(weights, row)
        time = multiply_add(even, weight, multiply_add(odd, weight, zero))
        for again in range(first, last):
            cell = indices[again]
            store(total, cell, multiply_add(splat(values[again]), time, load(total, cell)))


@compiled
def substitute(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    pivots: np.ndarray,
    vectors: np.ndarray,
) -> None:
    """Solve `L diag(pivots) L' x = vectors` in place, given the columns of `I - L`."""
    for column in range(len(pivots)):
        known = load(vectors, column)
        for entry in range(np.uint64(pointers[column]), np.uint64(pointers[column + 1])):
            row = indices[entry]
            store(vectors, row, multiply_add(splat(values[entry]), known, load(vectors, row)))
    for column in range(len(pivots) - 1, -1, -1):
        value = multiply_add(splat(1 / pivots[column]), load(vectors, column), splat(0.0))
        for entry in range(np.uint64(pointers[column]), np.uint64(pointers[column + 1])):
            value = multiply_add(splat(values[entry]), load(vectors, indices[entry]), value)
        store(vectors, column, value)


@compiled
def add_normal_diagonal(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the diagonal of `G' diag(weights) G` to `total`."""
    for row in range(len(weights)):
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            total[np.uint64(indices[entry])] += weights[row] * values[entry] ** 2


@compiled
def add_normal_matrix(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add `G' diag(weights) G` to the dense matrix `total`."""
    for row in range(len(weights)):
        first, last = np.uint64(pointers[row]), np.uint64(pointers[row + 1])
        for one in range(first, last):
            line, scale = total[indices[one]], weights[row] * values[one]
            for other in range(first, last):
                line[np.uint64(indices[other])] += scale * values[other]


@compiled
def forward_and_back(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    carried: float,
    left: np.ndarray,
    back: np.ndarray,
) -> None:
    """Set `left` to `A vector + carried left`, and add A' times that to `back`; for one vector."""
    one = np.uint64(1)
    for row in range(len(left)):
        first, last = np.uint64(pointers[row]), np.uint64(pointers[row + 1])
        even = odd = np.float32(0)
        entry = first
        while entry + one < last:
            even += values[entry] * vector[np.uint32(indices[entry])]
            odd += values[entry + one] * vector[np.uint32(indices[entry + one])]
            entry += one + one
        if entry < last:
            even += values[entry] * vector[np.uint32(indices[entry])]
        left[row] = even + odd + carried * left[row]
        total = np.float32(left[row])
        for again in range(first, last):
            back[np.uint32(indices[again])] += values[again] * total
