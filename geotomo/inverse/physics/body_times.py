"""Local earthquakes' arrival times as a data term, with the blocks that they depend on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geotomo.forward.body.earth import Earth
from geotomo.inverse.noise import NoiseModel, Weights
from geotomo.inverse.space import Block, Model, Prior
from geotomo.inverse.terms import DataTerm, Jacobian, Linearisation
from geotomo.location.picks import Noise, Picks
from geotomo.location.refining import Location, moved, refine
from geotomo.location.surface import Surface
from geotomo.robust import Huber

# Origin times are all but free: this is their step's standard deviation, in s.
_LONGEST_SHIFT = 1000.0
_LEAST_ANOMALY, _GREATEST_ANOMALY = -0.5, 1.5
_DEPTH = 2


class Events(Block):
    """Hypocentres, as rows of longitude, latitude, depth and origin shift.

    The parameters are each step's km east, north and down, and its seconds. Their prior damps the
    step to about `reach` km, and does not pull events back to where they began. They stay between
    the `surface` and `max_depth`.
    """

    coupled = 4

    def __init__(
        self, hypocentres: np.ndarray, surface: Surface, *, reach: float, max_depth: float
    ) -> None:
        sizes = np.tile([reach, reach, reach, _LONGEST_SHIFT], len(hypocentres))
        super().__init__(hypocentres, Prior(sparse.diags_array(1 / sizes), 1.0))
        self._surface = surface
        self._max_depth = max_depth

    def offset(self, values: np.ndarray) -> np.ndarray:
        """Zero, since every step counts from where the events are."""
        return np.zeros(self.size)

    def moved(self, values: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The hypocentres after a step."""
        step = step.reshape(values.shape)
        longitude, latitude, depth, _ = values.T
        # The rest of a step that ends in the air would be wrong without its rise.
        grounded = depth + step[:, _DEPTH] >= self._surface.depth(longitude, latitude) - 1e-6
        return moved(values, step * grounded[:, None], self._surface, self._max_depth)


@dataclass(frozen=True, eq=False)
class Anomalies:
    """How blocks of relative slowness, on the nodes of `start`, make an Earth.

    The blocks are `p` and `s`, and add to the start's own anomalies. With `ratio`, `s` holds the
    anomaly of Vp/Vs. A subclass may give the blocks another meaning.
    """

    start: Earth
    ratio: bool = False

    def earth(self, model: Model) -> Earth:
        """The Earth of a model."""
        assert self.start.anomaly is not None
        change = np.reshape(self.slowness(model), self.start.anomaly.shape)
        total = np.clip(self.start.anomaly + change, _LEAST_ANOMALY, _GREATEST_ANOMALY)
        return replace(self.start, anomaly=total)

    def slowness(self, model: Model) -> np.ndarray:
        """The change from the start in P and in S slowness."""
        return np.array([model["p"], model["s"] + self.ratio * model["p"]])

    def jacobian(self, model: Model, kernel: sparse.csr_array, rays: np.ndarray) -> dict[str, Any]:
        """By block, from the time kernel. `rays` says which rows count, for P and for S."""
        p_rays, s_rays = rays
        return {
            "p": only_rows(kernel, p_rays | s_rays if self.ratio else p_rays),
            "s": only_rows(kernel, s_rays),
        }

    def gridded(self, earth: Earth) -> Earth:
        """The Earth whose nodes the time kernel is on."""
        return earth


class Located(NamedTuple):
    """The state of `BodyTimes` at a model."""

    location: Location
    noise: Noise


@dataclass(eq=False)
class BodyTimes(DataTerm):
    """P and S times from the blocks of `anomalies`, `events` and, if there is one, `delays`.

    `delays` holds each station's P and S term in turn, in s. If `anomalies` are of Vp/Vs, an S
    enters as S - P where it has a P. Picks of no weight have empty rows in the Jacobian.

    Attributes
    ----------
    picks, anomalies, surface, max_depth
        The picks, how the blocks make an Earth, and where the events may be.
    errors
        The picks' standard deviations and limits.
    remeasure
        Take the standard deviations from the residuals at each model.
    relocation
        Options of `geotomo.location.refine`, which moves the events on at each model.
    inverted, min_picks
        Only these events count, and only while they have this many picks within the limits.
    """

    picks: Picks
    anomalies: Anomalies
    errors: Noise
    surface: Surface
    max_depth: float
    remeasure: bool = False
    relocation: Mapping[str, Any] = field(default_factory=lambda: {"steps": 0})
    inverted: np.ndarray | bool = True
    min_picks: int = 0

    def __post_init__(self) -> None:
        self.noise = NoiseModel(self.picks.weight / self.errors.sigma[self.picks.wave] ** 2)
        self.groups = self.picks.event
        self.whiten = partial(_s_minus_p, self.picks) if self.anomalies.ratio else None

    def linearise(self, model: Model, previous: Linearisation | None = None) -> Linearisation:
        """Trace the rays, and relocate the events if that was asked for."""
        picks, earth = self.picks, self.anomalies.earth(model)
        noise = self.errors if previous is None else previous.state.noise
        if "delays" in model:
            picks = replace(picks, time=picks.time - model["delays"][_delay_numbers(picks)])
        options = {"max_depth": self.max_depth, **self.relocation}
        location = refine(earth, picks, model["events"], noise, self.surface, **options)
        if self.remeasure:
            noise = Noise.measure(picks, location.residual, noise.limit)
        return self.at(model, location, noise)

    def at(self, model: Model, location: Location, noise: Noise) -> Linearisation:
        """The term at a model whose events are located already."""
        return Linearisation(
            location.residual,
            partial(self._jacobian, model, location, noise),
            Located(location, noise),
            {"events": location.hypocentres},
        )

    def weigh(self, at: Linearisation, *, fitted: bool = True) -> Weights:
        """Every pick is judged afresh, so one rejected in a poorer model can return."""
        return self.weights(*at.state)

    def weights(self, location: Location, noise: Noise) -> Weights:
        """Huber's weights from one standard deviation on, and none beyond the limits."""
        picks = self.picks
        enough = picks.total(location.in_use(picks, noise)) >= self.min_picks
        counted = (self.inverted & enough | picks.is_placed)[picks.event] & ~location.later
        sigma, limit = noise.sigma[picks.wave], noise.limit[picks.wave]
        root = np.sqrt(np.where(picks.weight > 0, picks.weight, 1))
        return Weights(
            counted * picks.weight / sigma**2,
            Huber(sigma, limit=limit).factor(np.abs(location.residual)),
            Huber(root, limit=root * limit / sigma),
        )

    def _jacobian(self, model: Model, location: Location, noise: Noise) -> Jacobian:
        picks, kernel = self.picks, location.kernel
        if kernel is None:
            earth = self.anomalies.gridded(self.anomalies.earth(model))
            kernel = earth.trace(picks.rays(location.hypocentres), kernel="time").kernel
        used = self.weights(location, noise).total > 0
        jacobian = self.anomalies.jacobian(model, kernel, used & (picks.wave == [[0], [1]]))
        design = location.design * used[:, None]
        design[location.pinned[picks.event], _DEPTH] = 0
        columns = 4 * picks.event[:, None] + np.arange(4)
        jacobian["events"] = _rows(design, columns, location.hypocentres.size)
        if "delays" in model:
            columns = _delay_numbers(picks)[:, None]
            jacobian["delays"] = _rows(used[:, None] * 1.0, columns, model["delays"].size)
        return jacobian


def only_rows(matrix: sparse.csr_array, wanted: np.ndarray) -> sparse.csr_array:
    """The matrix with its other rows empty."""
    kept = matrix[wanted]
    pointers = np.append(0, np.cumsum(np.diff(matrix.indptr) * wanted)).astype(kept.indices.dtype)
    return sparse.csr_array((kept.data, kept.indices, pointers), matrix.shape)


def _rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    pointers = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), pointers), (len(values), width))


def _delay_numbers(picks: Picks) -> np.ndarray:
    return 2 * picks.station + picks.wave


def _s_minus_p(picks: Picks, weights: np.ndarray) -> sparse.csr_array:
    """Weighted rows, in which each S that has a P is replaced by their difference."""
    count, weights = len(picks), weights.copy()
    keys = picks.event * (picks.station.max() + 1) + picks.station
    with_p = np.flatnonzero((picks.wave == 0) & (weights > 0))
    known, first = np.unique(keys[with_p], return_index=True)
    found = pd.Index(known).get_indexer(keys)
    s = np.flatnonzero((picks.wave == 1) & (found >= 0))
    p = with_p[first][found[s]]
    weights[s] *= weights[p] / (weights[s] + weights[p])
    differences = sparse.csr_array((np.ones(len(s)), (s, p)), (count, count))
    return sparse.diags_array(np.sqrt(weights)) @ (sparse.eye_array(count) - differences)
