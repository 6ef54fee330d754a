"""The elongation q of the gridded form's averaging kernels, in two ways.

Its definition is a sum over pairs of nodes, whose time grows with the cube of the nodes. With u the
potential of a point less its kernel, Fourier's transform of `exp(2iφ)` turns that sum into
`4π ∬ (∂u/∂x + i ∂u/∂y)² dA`, which takes the square. They differ for kernels of a cell or two.
"""

import numpy as np

from geotomo.geometry import Grid, local_axes
from geotomo.progress import progress

_ROWS_A_BATCH = 500


def summed_elongation(
    grid: Grid, kernels: np.ndarray, shown: np.ndarray, touched: np.ndarray
) -> np.ndarray:
    """`q` for each kernel. `exp(2iφ)` is `(u·(east + i north))²` for the unit chord u, so the
    six products of u's components serve every point's own axes, at the poles too."""
    east, north = local_axes(grid.longitude, grid.latitude[:, None])
    axes, centres = (east + 1j * north).reshape(-1, 3)[shown], grid.centres()
    elongation = np.zeros(len(shown), complex)
    for start in range(0, len(shown), _ROWS_A_BATCH):
        batch = slice(start, start + _ROWS_A_BATCH)
        chords = _unit_chords(centres[shown[batch]], centres[touched])
        turns = np.einsum("kij,ik->ij", chords, axes[batch]) ** 2
        elongation[batch] = 2 * np.einsum("ij,ij->i", kernels[batch], turns)
    with progress("measuring the averaging areas", -(-len(touched) // _ROWS_A_BATCH)) as advance:
        for start in range(0, len(touched), _ROWS_A_BATCH):
            # By symmetry, pairs with later nodes count twice and those with earlier ones not.
            stop = start + _ROWS_A_BATCH
            chords = _unit_chords(centres[touched[start:]], centres[touched[start:stop]])
            chords[:, _ROWS_A_BATCH:] *= np.sqrt(2)
            for one, other in zip(*np.triu_indices(3), strict=True):
                mutual = kernels[:, start:] @ (chords[one] * chords[other])
                mutual = np.einsum("ij,ij->i", mutual, kernels[:, start:stop])
                elongation -= (1 + (one != other)) * axes[:, one] * axes[:, other] * mutual
            advance()
    return elongation


def _unit_chords(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Directions between two sets of points, shaped (3, first, second); zero where they meet."""
    chords = (first.T[:, :, None] - second.T[:, None]).astype(np.float32)
    return chords / np.maximum(np.sqrt(np.einsum("kij,kij->ij", chords, chords)), 1e-20)


class Gradients:
    """Sums over the boxes between nodes, each turned to the axes of a potential's own node."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        longitude = grid.longitude
        if grid.periodic:
            longitude = np.append(longitude, longitude[0] + 360)
        middle = _between(longitude), _between(grid.latitude)[:, None]
        aspect = (
            np.diff(grid.latitude)[:, None] / np.diff(longitude) / np.cos(np.radians(middle[1]))
        )
        self._root_aspect = np.sqrt(aspect).astype(np.float32)[..., None]
        # With e = east + i north, `e·conj(e') / 2` turns a direction from axes e' to axes e.
        back = _axes(*middle).conj()
        products = (back[:, :, None] * back[:, None]).reshape(-1, 9) / 4
        self._back = np.vstack([products.real.T, products.imag.T]).astype(np.float32)
        self._axes = _axes(grid.longitude, grid.latitude[:, None])

    def elongation(self, potential: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """`q` for each column of potentials."""
        table = potential.reshape(*self._grid.shape, -1)
        if self._grid.periodic:
            table = np.hstack([table, table[:, :1]])
        eastward, northward = np.diff(table, axis=1), np.diff(table, axis=0)
        south, north = eastward[:-1] * self._root_aspect, eastward[1:] * self._root_aspect
        west, east = northward[:, :-1] / self._root_aspect, northward[:, 1:] / self._root_aspect
        real = south**2 + north**2 - west**2 - east**2
        imaginary = (south + north) * (west + east)
        sums = self._turned(real) + 1j * self._turned(imaginary)
        return 2 * np.pi * np.einsum("jk,jl,klj->j", self._axes[nodes], self._axes[nodes], sums)

    def _turned(self, values: np.ndarray) -> np.ndarray:
        parts = (self._back @ values.reshape(-1, values.shape[-1])).reshape(2, 3, 3, -1)
        return parts[0] + 1j * parts[1]


def _between(values: np.ndarray) -> np.ndarray:
    return (values[1:] + values[:-1]) / 2


def _axes(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    east, north = local_axes(longitude, latitude)
    return (east + 1j * north).reshape(-1, 3)
