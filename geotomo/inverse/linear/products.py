"""Compiled: sparse products and triangular solves. Vectors are contiguous (n, 8) arrays."""

import numpy as np

from geotomo.compiled import compiled
from geotomo.inverse.linear.simd import load, multiply_add, splat, store


@compiled
def add_normal_product(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    included: np.ndarray,
    vectors: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add `G' W G vectors` to `total` in one pass over the rows of G.

    In each lane, a row's weight is multiplied by `included[its fold, lane]`.
    """
    real, one = vectors.dtype.type, np.uint64(1)
    zero = splat(real(0))
    for row in range(len(pointers) - 1):
        # Unsigned indices spare numba its test for negative ones.
        first, last = np.uint64(pointers[row]), np.uint64(pointers[row + 1])
        # Two running sums hide the latency of the addition.
        even = odd = zero
        entry = first
        while entry + one < last:
            even = multiply_add(splat(real(values[entry])), load(vectors, indices[entry]), even)
            entry += one
            odd = multiply_add(splat(real(values[entry])), load(vectors, indices[entry]), odd)
            entry += one
        if entry < last:
            even = multiply_add(splat(real(values[entry])), load(vectors, indices[entry]), even)
        weight = multiply_add(splat(real(weights[row])), load(included, folds[row]), zero)
        time = multiply_add(even, weight, multiply_add(odd, weight, zero))
        for again in range(first, last):
            cell = indices[again]
            store(total, cell, multiply_add(splat(real(values[again])), time, load(total, cell)))


@compiled
def add_transposed_product(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add `G' vectors` to `total`."""
    for row in range(len(pointers) - 1):
        lanes = load(vectors, row)
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            cell, value = indices[entry], splat(np.float64(values[entry]))
            store(total, cell, multiply_add(value, lanes, load(total, cell)))


@compiled
def row_products(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    models: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """Each row of G times the row of `models` that is chosen for it."""
    times = np.empty(len(chosen))
    for row in range(len(chosen)):
        model, time = models[chosen[row]], 0.0
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            time += values[entry] * model[np.uint64(indices[entry])]
        times[row] = time
    return times


@compiled
def add_touches(
    pointers: np.ndarray, indices: np.ndarray, counted: np.ndarray, total: np.ndarray
) -> None:
    """Add one to `total` at each entry of the rows that are counted."""
    for row in range(len(counted)):
        if counted[row]:
            for entry in range(pointers[row], pointers[row + 1]):
                total[indices[entry]] += 1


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
def add_half_normal_matrix(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    first_line: int,
    total: np.ndarray,
) -> None:
    """Add to `total` some lines of a matrix H for which `H + H' = G' diag(weights) G`."""
    for row in range(len(weights)):
        last = np.uint64(pointers[row + 1])
        for one in range(np.uint64(pointers[row]), last):
            place = np.int64(indices[one]) - first_line
            if 0 <= place < len(total):
                line, scale = total[place], weights[row] * values[one]
                line[np.uint64(indices[one])] += scale * values[one] / 2
                for other in range(one + np.uint64(1), last):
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
