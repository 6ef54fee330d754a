"""The direction of a ray in each cell of its kernel row, for azimuthal anisotropy."""

from math import atan2, cos, pi, sin, sqrt

import numpy as np
from scipy import sparse

from geotomo.compiled import compiled
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import Arcs, local_axes

# A bent ray's course is read from its cells, and a bend shorter than this many is their own jitter.
_CELLS_A_BEND = 5
_MOST_BENDS = 12
_WGS84_ECCENTRICITY_SQUARED = 0.00669438


def entry_azimuths(kernel: sparse.csr_array, arcs: Arcs, grid: Grid, bent: bool) -> np.ndarray:
    """For each entry, the ray's azimuth there, in radians clockwise from north.

    A great circle, or its Fresnel zone, runs parallel to the nearest point of the arc. The course
    of a `bent` ray is a sine series fitted to the offsets of its cells from the arc.
    """
    east, north = (
        axis.reshape(-1, 3) for axis in local_axes(grid.longitude, grid.latitude[:, None])
    )
    frames = np.stack([grid.centres(), east, north], axis=1)
    cell = float(np.radians(np.diff(grid.latitude).min()))
    bends = np.clip(arcs.angle // (_CELLS_A_BEND * cell), 0, _MOST_BENDS * bent).astype(np.int64)
    rows = kernel.indptr.astype(np.int64), kernel.indices.astype(np.int32, copy=False)
    circles = np.stack([arcs.start, arcs.tangent, np.cross(arcs.start, arcs.tangent)], axis=1)
    return _azimuths(
        *rows, kernel.data.astype(float, copy=False), circles, arcs.angle, bends, frames
    )


def ellipsoid_anisotropy(grid: Grid) -> np.ndarray:
    """The cos 2ψ term, as a share of velocity, that true times show over spherical distances.

    A degree of latitude is shorter than the sphere's, and a degree of longitude longer.
    """
    pattern = _WGS84_ECCENTRICITY_SQUARED / 2 * np.cos(np.radians(grid.latitude)) ** 2
    return np.repeat(pattern, grid.shape[1])


@compiled
def _azimuths(
    pointers: np.ndarray,
    indices: np.ndarray,
    lengths: np.ndarray,
    circles: np.ndarray,
    angle: np.ndarray,
    bends: np.ndarray,
    frames: np.ndarray,
) -> np.ndarray:
    """`circles` are each arc's start, tangent and pole; `frames` each cell's up, east and north."""
    azimuths = np.empty(len(indices))
    series = np.zeros(_MOST_BENDS)
    for row in range(len(angle)):
        first, last = pointers[row], pointers[row + 1]
        circle = circles[row]
        series[:] = 0
        if bends[row]:
            total = lengths[first:last].sum()
            for entry in range(first, last):
                up = frames[indices[entry], 0]
                phase = _phase(circle, up, angle[row])
                for bend in range(bends[row]):
                    weight = 2 * lengths[entry] / total * sin((bend + 1) * phase)
                    series[bend] += weight * _dot(circle[2], up)
        for entry in range(first, last):
            frame = frames[indices[entry]]
            # The tangent is pole × up, so its east is the pole's north, and its north the west.
            azimuth = atan2(_dot(circle[2], frame[2]), -_dot(circle[2], frame[1]))
            if bends[row]:
                phase, slope = _phase(circle, frame[0], angle[row]), 0.0
                for bend in range(bends[row]):
                    slope += series[bend] * (bend + 1) * pi / angle[row] * cos((bend + 1) * phase)
                azimuth -= atan2(slope, sqrt(1 - min(_dot(circle[2], frame[0]) ** 2, 1)))
            azimuths[entry] = azimuth
    return azimuths


@compiled
def _phase(circle: np.ndarray, point: np.ndarray, angle: float) -> float:
    """From 0 at the arc's start to π at its end."""
    along = (atan2(_dot(circle[1], point), _dot(circle[0], point)) - angle / 2 + pi) % (2 * pi) - pi
    return pi * min(max(along / angle + 0.5, 0.0), 1.0)


@compiled
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
