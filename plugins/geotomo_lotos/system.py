"""One linearised step: velocities, hypocentres and station terms together, by LSQR."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from geotomo.forward import Earth
from geotomo.inverse import lsqr
from geotomo.location import Location, Picks
from geotomo_lotos.parameters import Pair, Parameters
from geotomo_lotos.projection import project

# The anomaly that a smoothing or damping of 1 allows over the length of a typical ray.
_TYPICAL_ANOMALY = 0.05
# Each iteration starts from the last, so none needs to be solved to the end.
_TOLERANCE = 0.012


@dataclass(frozen=True)
class Strengths:
    """Dimensionless weights of the total model's roughness and size; station terms' size in s."""

    smoothing: float
    vertical_smoothing: float
    damping: float
    station_terms: np.ndarray


@dataclass(frozen=True)
class Step:
    """Total anomalies (P and S, on the grid) and station terms, and the hypocentres' change."""

    anomaly: np.ndarray
    terms: np.ndarray
    movement: np.ndarray
    parameters: np.ndarray
    converged: bool = True

    def tempered(self, present: "Step", share: float) -> "Step":
        """Only a share of the way from the present model."""
        anomaly, terms = (
            old + share * (new - old)
            for old, new in ((present.anomaly, self.anomaly), (present.terms, self.terms))
        )
        return replace(self, anomaly=anomaly, terms=terms, movement=share * self.movement)

    @classmethod
    def mean(cls, steps: list["Step"]) -> "Step":
        """The average of several lattices' steps, with all their parameters end to end."""
        anomaly, terms, movement = (
            np.mean([getattr(step, name) for step in steps], axis=0)
            for name in ("anomaly", "terms", "movement")
        )
        parameters = np.concatenate([step.parameters for step in steps])
        return cls(anomaly, terms, movement, parameters, all(step.converged for step in steps))


@dataclass(frozen=True, eq=False)
class System:
    """The picks in use, linearised about the present model.

    `data` is what the *total* anomalies and terms must explain, so that regularisation acts on the
    whole model and the iterations have a fixed point. With `ratio`, the second set of parameters
    is the Vp/Vs anomaly, and an S enters as S - P where it has a P.
    """

    kernel: sparse.csr_array
    data: np.ndarray
    weights: np.ndarray
    design: np.ndarray
    event: np.ndarray
    station: np.ndarray
    wave: np.ndarray
    length: float
    ratio: bool
    present: Step

    @classmethod
    def of(
        cls,
        earth: Earth,
        picks: Picks,
        location: Location,
        weights: np.ndarray,
        present: Step,
        ratio: bool,
    ) -> "System":
        used = weights > 0
        rays = picks.rays(location.hypocentres)[used]
        wave = picks.wave[used]
        station = picks.station[used]
        kernel = (
            earth.trace(rays, kernel="time").kernel
            if location.kernel is None
            else location.kernel[used]
        )
        assert kernel is not None
        explained = _explained(kernel, wave, present.anomaly) + present.terms[station, wave]
        length = float(
            np.median(np.hypot(rays.arcs.length, rays.source[:, 2] - rays.receiver[:, 2]))
        )
        design = location.design.copy()
        design[location.pinned[picks.event], 2] = 0
        data = location.residual[used] + explained
        return cls(
            kernel,
            data,
            weights[used],
            design[used],
            picks.event[used],
            station,
            wave,
            length,
            ratio,
            present,
        )

    def ray_counts(self) -> np.ndarray:
        """The P and S rays that touch each node."""
        entries = np.repeat(self.wave == 1, np.diff(self.kernel.indptr))
        touched = (self.kernel.indices[entries == wave] for wave in (False, True))
        return np.array([np.bincount(nodes, minlength=self.kernel.shape[1]) for nodes in touched])

    def residuals(self, step: Step) -> np.ndarray:
        """What would be left of each time after a step."""
        moved = np.einsum("ij,ij->i", self.design, step.movement[self.event])
        return (
            self.data
            - moved
            - _explained(self.kernel, self.wave, step.anomaly)
            - step.terms[self.station, self.wave]
        )

    def reweighted(self, factor: np.ndarray) -> "System":
        return replace(self, weights=self.weights * factor)

    def solve(
        self,
        pair: Pair,
        strengths: Strengths,
        guess: np.ndarray | None = None,
        jitter: tuple[float, int] | None = None,
    ) -> Step:
        """The step that minimises the weighted residuals and the penalties, from a `guess` at the
        parameters. `jitter` is the size and seed of random targets for the penalties."""
        rows, data, source_penalty, unwhiten = self._rows
        count, terms = pair.to_grid.shape[1], self.present.terms
        size = count + terms.size + unwhiten.shape[0]
        arrays = [
            (
                one.data,
                one.indices.astype(np.int32, copy=False),
                one.indptr.astype(np.int32, copy=False),
            )
            for one in (rows, pair.to_grid)
        ]
        values, indices, pointers = project(arrays[0], arrays[1], count, size)
        fit = sparse.csr_array((values, indices, pointers.astype(np.int32)), (len(data), size))

        sizes = np.tile(strengths.station_terms, len(terms))
        penalties = [self._penalty(one, strengths) for one in pair.each]
        penalties += [sparse.diags_array(1 / np.maximum(sizes, 1e-9)), source_penalty]
        start = np.concatenate(
            [
                np.zeros(count) if guess is None else guess,
                terms.ravel(),
                np.zeros(unwhiten.shape[0]),
            ]
        )
        penalty = sparse.block_diag(penalties, "csr")
        if jitter:
            data = np.append(
                data, np.random.default_rng(jitter[1]).normal(0, jitter[0], penalty.shape[0])
            )
        solution, converged = lsqr(
            [fit, penalty],
            data,
            start,
            tolerance=_TOLERANCE / (10 if jitter else 1),
            most_steps=1000,
        )

        parameters, delays, movement = np.split(solution, [count, count + terms.size])
        anomaly = (pair.to_grid @ parameters.astype(np.float32)).reshape(2, -1)
        anomaly[1] += self.ratio * anomaly[0]
        delays = np.where(sizes > 0, delays, 0).reshape(-1, 2)
        return Step(anomaly, delays, (unwhiten @ movement).reshape(-1, 4), parameters, converged)

    @cached_property
    def _rows(self) -> tuple[sparse.csr_array, np.ndarray, sparse.csr_array, sparse.csr_array]:
        """What all lattices share. Columns: both grids, the station terms, the hypocentres."""
        count, mixing = len(self.wave), self._mixing()
        in_block = np.ones(count) if self.ratio else self.wave == 0, self.wave == 1
        grids = [
            _single(mixing @ sparse.diags_array(own.astype(float))) @ self.kernel
            for own in in_block
        ]
        places = np.arange(count), 2 * self.station + self.wave
        terms = mixing @ sparse.csr_array(
            (np.ones(count), places), (count, self.present.terms.size)
        )
        sources, source_penalty, unwhiten = self._sources(mixing, len(self.present.movement))
        return (
            sparse.hstack([*grids, _single(terms), _single(sources)], "csr"),
            mixing @ self.data,
            source_penalty,
            unwhiten,
        )

    def _mixing(self) -> sparse.csr_array:
        """The rows of the system from the picks: weighted, and S - P in the Vp/Vs scheme."""
        count, weights = len(self.wave), self.weights.copy()
        rows = sparse.eye_array(count, format="csr")
        if self.ratio:
            keys = self.event * (self.station.max() + 1) + self.station
            with_p = np.flatnonzero((self.wave == 0) & (weights > 0))
            known, first = np.unique(keys[with_p], return_index=True)
            found = pd.Index(known).get_indexer(keys)
            s = np.flatnonzero((self.wave == 1) & (found >= 0))
            p = with_p[first][found[s]]
            rows = rows - sparse.csr_array((np.ones(len(s)), (s, p)), (count, count))
            weights[s] *= weights[p] / (weights[s] + weights[p])
        return sparse.diags_array(np.sqrt(weights)) @ rows

    def _penalty(self, parameters: Parameters, strengths: Strengths) -> sparse.csr_array:
        rows = [
            strengths.smoothing * parameters.horizontal,
            strengths.vertical_smoothing * parameters.vertical,
            sparse.diags_array(strengths.damping * np.sqrt(parameters.volume) / self.length),
        ]
        return sparse.vstack(rows, "csr") / (_TYPICAL_ANOMALY * np.sqrt(self.length))

    def _sources(self, mixing: sparse.csr_array, events: int) -> tuple[sparse.csr_array, ...]:
        """The hypocentres' columns and damping, made orthonormal so that LSQR need not untangle
        depth from origin time, and the matrix that turns their solution back into movements."""
        count = len(self.event)
        places = np.repeat(np.arange(count), 4), (4 * self.event[:, None] + np.arange(4)).ravel()
        columns = mixing @ sparse.csr_array((self.design.ravel(), places), (count, 4 * events))
        # A step beyond a fifth of a ray's length would outrun the linearisation.
        damping = sparse.diags_array(np.tile([*[5 / self.length] * 3, 1e-3], events))
        normal = (columns.T @ columns + damping @ damping).tobsr((4, 4))
        inverse_factors = np.linalg.inv(np.linalg.cholesky(normal.data)).transpose(0, 2, 1)
        unwhiten = sparse.bsr_array(
            (inverse_factors, normal.indices, normal.indptr), normal.shape
        ).tocsr()
        return columns @ unwhiten, damping @ unwhiten, unwhiten


def _single(matrix: sparse.sparray) -> sparse.csr_array:
    """The matrix at half the size, with 32-bit values and indices."""
    rows = matrix.tocsr()
    parts = (
        rows.data.astype(np.float32),
        rows.indices.astype(np.int32, copy=False),
        rows.indptr.astype(np.int32),
    )
    return sparse.csr_array(parts, rows.shape)


def _explained(kernel: sparse.csr_array, wave: np.ndarray, anomaly: np.ndarray) -> np.ndarray:
    return np.choose(wave, [kernel @ one.astype(np.float32) for one in anomaly])
