"""Compiled: kernel rows of paths that are given point by point."""

from math import cos, sin

import numpy as np

from geotomo.compiled import compiled
from geotomo.forward.fresnel import towards
from geotomo.forward.partition import Partition
from geotomo.forward.tracing import add_arc, piece_buffers


@compiled
def trace_polygons(
    paths: np.ndarray,
    counts: np.ndarray,
    radius: float,
    partition: Partition,
    index: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """Fill zeroed rows from (ray, point, longitude-latitude) in radians; say which rays fitted."""
    slot_of, pieces = np.zeros(partition.size, np.int32), piece_buffers(partition)
    cells, lengths = np.zeros(partition.size, np.int32), np.zeros(partition.size)
    fitted = np.zeros(len(paths), np.bool_)
    for ray, path in enumerate(paths):
        used, here = 0, (0.0, 0.0, 0.0)
        for point in range(counts[ray]):
            there = (
                cos(path[point, 1]) * cos(path[point, 0]),
                cos(path[point, 1]) * sin(path[point, 0]),
                sin(path[point, 1]),
            )
            if point:
                heading, span = towards(here, there)
                if span > 0:
                    used = add_arc(
                        here,
                        heading,
                        span,
                        radius,
                        partition,
                        pieces,
                        slot_of,
                        cells,
                        lengths,
                        used,
                    )
            here = there
        fitted[ray] = counts[ray] > 0 and used <= index.shape[1]
        for slot in range(used):
            if fitted[ray]:
                index[ray, slot], weight[ray, slot] = cells[slot], lengths[slot]
            lengths[slot] = 0
    return fitted
