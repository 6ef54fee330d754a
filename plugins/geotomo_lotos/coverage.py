"""How much ray each node has."""

import numpy as np

from geotomo.forward import Earth, Traced
from geotomo_lotos.parameters import Lattice

# Where rays are spread evenly, each that touches a node leaves this share of a cell's size there.
_USUAL_WEIGHT = 0.25


def measure_coverage(
    earth: Earth, traced: Traced, rays: np.ndarray, weighted: bool
) -> dict[str, np.ndarray]:
    """The derivative weight sums and ray counts, from a time kernel and masks of P and S `rays`.

    A `weighted` count is the number of ordinary rays that would give the node's weight. It leaves
    out rays that turn nearer to the level above, and never exceeds the rays that touch the node.
    """
    grid, levels = earth.grid, earth.levels
    assert grid is not None and levels is not None  # noqa: PT018
    assert traced.kernel is not None and traced.bottom is not None  # noqa: PT018
    lattice = Lattice(grid, levels, 0)
    size = np.repeat(np.minimum(lattice.thickness(), lattice.spacing), grid.size)
    tops = np.append(-np.inf, (levels[1:] + levels[:-1]) / 2)
    fields = {}
    for prefix, own, speed in zip(("", "s_"), rays, earth.reference(levels), strict=True):
        kernel = traced.kernel[own]
        node = kernel.indices
        level = node // grid.size
        length = kernel.data * speed[level]
        fields[f"{prefix}dws"] = np.bincount(node, length, len(size)).astype(float)
        count = np.bincount(node, minlength=len(size))
        if weighted:
            reaches = np.repeat(traced.bottom[own], np.diff(kernel.indptr)) >= tops[level]
            weight = np.bincount(node, length * reaches, len(size))
            count = np.minimum(count, np.round(weight / (_USUAL_WEIGHT * size)))
        fields[f"{prefix}ray_count"] = count.astype(np.int32)
    return fields
