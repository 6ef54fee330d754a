"""The moves, and the arrays that compiled steps read and write."""

from typing import NamedTuple

import numpy as np

from geotomo_transdimensional.columns import Columns
from geotomo_transdimensional.voronoi import Candidates, Runs

MOVES = ("velocity", "move", "birth", "death", "noise")
VELOCITY, MOVE, BIRTH, DEATH, NOISE = range(5)
PROPOSED, EVALUATED, ACCEPTED = range(3)
LOW, HIGH = range(2)
NOISE_A, NOISE_B = range(2)
CELL_COUNT, MISFIT, LOG_LIKELIHOOD = range(3)


class Picks(NamedTuple):
    """Observed times by slot (one period of one wave), and the kernel by (column, slot)."""

    time: np.ndarray
    first: np.ndarray
    pointers: np.ndarray
    pick: np.ndarray
    length: np.ndarray
    crossed: np.ndarray


class Prior(NamedTuple):
    """Rows of (least, most): `box` for x, y and z, and `noise` for a and b."""

    box: np.ndarray
    noise: np.ndarray
    min_cells: int
    max_cells: int
    local_births: float
    """The share of births whose velocity is drawn near the present one, not from the prior."""


class Model(NamedTuple):
    """`rows[:cell_count[0]]` are the rows in use of `nuclei`; the rest of `rows` are free."""

    nuclei: np.ndarray
    rows: np.ndarray
    cell_count: np.ndarray
    noise: np.ndarray
    columns: Columns
    residual: np.ndarray


class Plan(NamedTuple):
    """One entry a step."""

    adapt: np.ndarray
    """The rate at which it tunes its move's size."""
    power: np.ndarray
    """The power to which it raises the likelihood."""
    keep: np.ndarray


class Draws(NamedTuple):
    """Room for the models kept. A row of `scores` is (count, RMS residual, log likelihood)."""

    nuclei: np.ndarray
    noise: np.ndarray
    scores: np.ndarray


class Surrogate(NamedTuple):
    """Slownesses that are linear in Vs, by which a proposal is judged before it is solved."""

    kernels: np.ndarray
    """Slowness by Vs, summed from the surface down: (tile, level, slot). Empty if unused."""
    tile: np.ndarray
    present: np.ndarray
    proposed: np.ndarray
    shift: np.ndarray


class Work(NamedTuple):
    """Scratch for a proposal, which the model takes over only if it is accepted.

    `changed` names the column that each row of `runs`, `phase` and `slowness` would replace.
    """

    candidates: Candidates
    changed: np.ndarray
    runs: Runs
    phase: np.ndarray
    slowness: np.ndarray
    layers: np.ndarray
    buckets: np.ndarray
    shift: np.ndarray
    precision: np.ndarray
    tile_reach: np.ndarray
    tiles: np.ndarray
