"""Parameters that follow ray density, on a lattice at any azimuth.

Each is a sparse map from parameters to the nodes of the regular grid, through which rays are
traced, with operators whose squares are true integrals over volume.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter

from geotomo.geometry import EARTH_RADIUS, Grid, from_local, to_local, wrap

# A parameter stands for at least this many rays crossing one cell of the finest spacing.
_RAYS_A_PARAMETER = 8.0
# In spacings: the boxes in which parameters may be merged, and the groups that help the solver.
_MERGED_WIDTHS = (2, 4, 8)
_GROUP_WIDTHS = (3, 9)


@dataclass(frozen=True)
class Parameters:
    """`|horizontal m|²` is ∫|∇ₕm|² dV, `|vertical m|²` is ∫(∂m/∂z)² dV, and `volume` is in km³."""

    to_grid: sparse.csr_array
    horizontal: sparse.csr_array
    vertical: sparse.csr_array
    volume: np.ndarray
    positions: np.ndarray
    coarse: sparse.csr_array | None = None
    """Groups of neighbours, as columns of ones, which help the solver."""


Pair = tuple[Parameters, ...]
"""The parameters of both waves on one lattice."""


@dataclass(frozen=True)
class Lattice:
    """The regular grid seen from axes turned by `azimuth`, in km about its middle."""

    grid: Grid
    levels: np.ndarray
    azimuth: float

    @property
    def spacing(self) -> float:
        return float(EARTH_RADIUS * np.radians(np.diff(self.grid.latitude)[0]))

    @property
    def origin(self) -> tuple[float, float]:
        rows, columns = self.grid.shape
        return self.grid.longitude[columns // 2], self.grid.latitude[rows // 2]

    def columns(self) -> np.ndarray:
        """Each grid column's position as a complex number, in units of the spacing."""
        east, north = to_local(self.grid.longitude, self.grid.latitude[:, None], self.origin)
        return ((east + 1j * north) * np.exp(1j * np.radians(self.azimuth))).ravel() / self.spacing

    def positions(self, place: np.ndarray, depth: np.ndarray) -> np.ndarray:
        turned = place * self.spacing * np.exp(-1j * np.radians(self.azimuth))
        return np.stack([*from_local(turned.real, turned.imag, self.origin), depth], axis=1)

    def thickness(self) -> np.ndarray:
        return np.gradient(self.levels)


def spread_out(density: np.ndarray) -> np.ndarray:
    """Ray length at each node, blurred by a cell so that rays still find parameters as they
    move."""
    blurred = uniform_filter(density, 3, mode="constant")
    return np.where(blurred > 1e-9 * blurred.max(), blurred, 0)


def nodes(lattice: Lattice, density: np.ndarray) -> Parameters:
    """Nodes on vertical lines: closer where rays are dense, absent where there are none."""
    levels, density = lattice.levels, density.reshape(len(lattice.levels), -1)
    to_lines, keys = _bilinear(lattice.columns(), density.sum(axis=0) > 0)
    on_lines = density @ to_lines
    present = (np.cumsum(on_lines, axis=0) > 0) & (np.cumsum(on_lines[::-1], axis=0)[::-1] > 0)
    counted = np.floor(np.cumsum(on_lines, axis=0) / (_RAYS_A_PARAMETER * lattice.spacing))
    ends = np.diff(present, axis=0, prepend=False) | np.diff(present, axis=0, append=False)
    line, level = np.nonzero((present & (ends | (np.diff(counted, axis=0, prepend=0) > 0))).T)
    count, depth = len(line), levels[level]

    # Down each line, a point lies between the last node at or above it and the next.
    at_level, at_line = np.nonzero(present)
    above = (
        np.searchsorted(line * len(levels) + level, at_line * len(levels) + at_level, "right") - 1
    )
    below = np.minimum(above + 1, count - 1)
    gap = np.where(levels[at_level] > depth[above], depth[below] - depth[above], 1)
    share, rows = (levels[at_level] - depth[above]) / gap, at_level * len(keys) + at_line
    down = _matrix([1 - share, share], [rows, rows], [above, below], (present.size, count))

    active = np.flatnonzero(density)
    across = to_lines[active % lattice.grid.size].tocoo()
    rows = active[across.coords[0]]
    points = rows // lattice.grid.size * len(keys) + across.coords[1]
    to_grid = _matrix([across.data], [rows], [points], (density.size, present.size)) @ down
    to_grid = sparse.diags_array(1 / np.maximum(to_grid.sum(axis=1), 1e-12)) @ to_grid
    height = down.T @ np.repeat(lattice.thickness(), len(keys))

    sideways = []
    for step in (1, 1j):
        other = np.minimum(np.searchsorted(keys, keys + step), len(keys) - 1)[line]
        linked = np.flatnonzero((keys[other] == keys[line] + step) & present[level, other])
        own = sparse.eye_array(count, format="csr")[linked]
        difference = own - down[level[linked] * len(keys) + other[linked]]
        sideways.append(sparse.diags_array(np.sqrt(height[linked])) @ difference)
    upper = np.flatnonzero(line[1:] == line[:-1])
    vertical = _differences(upper, upper + 1, lattice.spacing**2 / np.diff(depth)[upper], count)
    volume = height * lattice.spacing**2
    return Parameters(
        to_grid.tocsr(),
        sparse.vstack(sideways, "csr"),
        vertical,
        volume,
        lattice.positions(keys[line], depth),
    )


def cells(lattice: Lattice, density: np.ndarray) -> Parameters:
    """Boxes, halved along x, y and z in turn while they hold much ray and exceed the spacing."""
    shape, active = density.shape, np.flatnonzero(density)
    level, column = np.divmod(active, lattice.grid.size)
    place = lattice.columns()[column]
    whole = np.stack([np.round(place.real), np.round(place.imag), level]).astype(np.int64)
    whole -= whole.min(axis=1, keepdims=True, initial=0)
    box, length = np.zeros(len(active), dtype=np.int64), density.ravel()[active]
    for bit in range(int(whole.max(initial=0)).bit_length() - 1, -1, -1):
        for axis in range(3):
            crowded = np.bincount(box, length)[box] > 2 * _RAYS_A_PARAMETER * lattice.spacing
            box = np.unique(
                2 * box + (crowded & (whole[axis] >> bit & 1 == 1)), return_inverse=True
            )[1]
    count = int(box.max(initial=-1)) + 1
    thickness = lattice.thickness()[level]
    height = np.bincount(box, thickness, count)
    x, y, depth = (
        np.bincount(box, thickness * one, count) / height
        for one in (place.real, place.imag, lattice.levels[level])
    )

    # Two boxes are neighbours over the faces of the grid's cells that lie between them.
    owner = np.full(shape, -1)
    owner.ravel()[active] = box
    faces = np.broadcast_to(lattice.thickness()[:, None, None] * lattice.spacing, shape)
    operators = []
    for axes in ((1, 2), (0,)):
        shared = sparse.csr_array((count, count))
        for axis in axes:
            a, b = np.delete(owner, -1, axis), np.delete(owner, 0, axis)
            apart = (a >= 0) & (b >= 0) & (a != b)
            area = (
                np.delete(faces, 0, axis)[apart]
                if axis
                else np.full(apart.sum(), lattice.spacing**2)
            )
            shared += _matrix(
                [area], [np.minimum(a, b)[apart]], [np.maximum(a, b)[apart]], (count, count)
            )
        pairs = shared.tocoo()
        a, b = pairs.coords
        distance = np.sqrt(
            ((x[a] - x[b]) ** 2 + (y[a] - y[b]) ** 2) * lattice.spacing**2
            + (depth[a] - depth[b]) ** 2
        )
        operators.append(
            _differences(
                a, b, pairs.data / np.maximum(distance, thickness.min(initial=np.inf) / 2), count
            )
        )
    to_grid = _matrix([np.ones(len(active))], [active], [box], (density.size, count))
    return Parameters(
        to_grid,
        operators[0],
        operators[1],
        height * lattice.spacing**2,
        lattice.positions(x + 1j * y, depth),
    )


def merge_sparse(lattice: Lattice, fine: Parameters, density: np.ndarray) -> Parameters:
    """One parameter for all those in each box that only a few rays cross."""
    length = density.ravel() @ fine.to_grid
    count = len(length)
    owner = np.arange(count)
    widths = np.ones(count)
    for number, width in enumerate(_MERGED_WIDTHS, 1):
        box = _boxes(lattice, fine.positions, width)
        few = np.bincount(box, length)[box] < _RAYS_A_PARAMETER * lattice.spacing * width
        owner[few] = number * count + box[few]
        widths[few] = width
    merge = _membership(owner)
    volume = fine.volume @ merge

    def coarsen(operator: sparse.csr_array) -> sparse.csr_array:
        # A step between two boxes stands for a slope over the distance between their middles.
        apart = abs(operator) @ widths / np.maximum(abs(operator).sum(axis=1), 1e-30)
        rows = sparse.diags_array(np.maximum(apart, 1) ** -0.5) @ operator @ merge
        return rows[abs(rows).sum(axis=1) > 1e-9 * abs(operator).sum(axis=1)]

    middle = [*lattice.origin, 0]
    offsets = fine.positions - middle
    offsets[:, 0] = wrap(offsets[:, 0])
    return Parameters(
        fine.to_grid @ merge,
        coarsen(fine.horizontal),
        coarsen(fine.vertical),
        volume,
        middle + merge.T @ (offsets * fine.volume[:, None]) / volume[:, None],
    )


def group(lattice: Lattice, positions: np.ndarray) -> sparse.csr_array:
    """Which parameters lie in each box of some coarser lattices."""
    groups = [_membership(_boxes(lattice, positions, width)) for width in _GROUP_WIDTHS]
    return sparse.hstack(groups, "csr", np.float32)


def _boxes(lattice: Lattice, positions: np.ndarray, width: int) -> np.ndarray:
    """The number of each position's box, among cubes of `width` spacings along the lattice."""
    longitude, latitude, depth = positions.T
    east, north = to_local(longitude, latitude, lattice.origin)
    turned = (east + 1j * north) * np.exp(1j * np.radians(lattice.azimuth))
    places = np.array([turned.real, turned.imag, depth]) / lattice.spacing
    boxes = np.floor((places + 0.25) / width).astype(np.int64)
    boxes -= boxes.min(axis=1, keepdims=True, initial=0)
    keys = np.ravel_multi_index(tuple(boxes), boxes.max(axis=1, initial=0) + 1)
    return np.unique(keys, return_inverse=True)[1]


def _membership(labels: np.ndarray) -> sparse.csr_array:
    distinct, column = np.unique(labels, return_inverse=True)
    rows = np.arange(len(labels))
    return _matrix([np.ones(len(rows))], [rows], [column], (len(rows), len(distinct)))


def layers(levels: np.ndarray, area: float) -> Parameters:
    """One parameter a level, for a 1-D model that stands for `area` km²."""
    count = len(levels)
    to_grid = sparse.eye_array(count, format="csr")
    vertical = _differences(
        np.arange(count - 1), np.arange(1, count), area / np.diff(levels), count
    )
    return Parameters(
        to_grid,
        sparse.csr_array((0, count)),
        vertical,
        area * np.gradient(levels),
        np.empty((count, 3)),
    )


def _bilinear(place: np.ndarray, wanted: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Weights from the lattice's lines to the wanted grid columns, and those lines' positions."""
    rows, place = np.flatnonzero(wanted), np.round(place[wanted], 2)
    corner = np.floor(place.real) + 1j * np.floor(place.imag)
    u, v = (place - corner).real, (place - corner).imag
    weights = np.concatenate([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
    used = weights > 0
    keys, lines = np.unique(
        np.concatenate([corner + step for step in (0, 1, 1j, 1 + 1j)])[used], return_inverse=True
    )
    return _matrix(
        [weights[used]], [np.tile(rows, 4)[used]], [lines], (len(wanted), len(keys))
    ), keys


def _differences(
    first: np.ndarray, second: np.ndarray, weight: np.ndarray, count: int
) -> sparse.csr_array:
    rows, root = np.arange(len(first)), np.sqrt(weight)
    return _matrix([root, -root], [rows, rows], [first, second], (len(first), count))


def _matrix(
    values: list[np.ndarray],
    rows: list[np.ndarray],
    columns: list[np.ndarray],
    shape: tuple[int, int],
) -> sparse.csr_array:
    places = (np.concatenate(indices).astype(np.int32) for indices in (rows, columns))
    matrix = sparse.csr_array((np.concatenate(values), tuple(places)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
