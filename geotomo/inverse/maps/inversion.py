"""One period's map, composed of the engine's parts."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from geotomo.errors import whole_number
from geotomo.forward.azimuths import ellipsoid_anisotropy
from geotomo.geometry.grids import Grid
from geotomo.inverse.appraisal import Appraisal, appraise
from geotomo.inverse.gauss_newton import Solution, solve
from geotomo.inverse.linear.streaming import Kernel
from geotomo.inverse.maps.anisotropy import Anisotropy
from geotomo.inverse.maps.assembly import MapSolution
from geotomo.inverse.maps.columns import AzimuthalColumns, MapColumns
from geotomo.inverse.maps.discs import resolution_length
from geotomo.inverse.maps.estimation import map_doubts, map_tuning, pick_noise
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.problems import SLOWNESS
from geotomo.inverse.maps.site_table import site_table
from geotomo.inverse.maps.sites import SiteColumns
from geotomo.inverse.noise import noise_scale
from geotomo.inverse.offsets import Offsets
from geotomo.inverse.space import Block, Field, ModelSpace
from geotomo.inverse.terms import LinearTerm
from geotomo.inverse.tuning import Limit, Tuning

# By default, what is below these shares of the wavelength or the median path is smoothed more.
_SHARE_OF_WAVELENGTH, _SHARE_OF_PATH = 0.25, 0.02
# A map of more cells than the first number is tuned on about as many as the second.
_MANY_CELLS, _COARSE_CELLS = 20_000, 7200
# Its errors then come from this many samples, which would otherwise be half of the work.
_SAMPLES_OF_MANY = 32


@dataclass(frozen=True, kw_only=True)
class MapInversion:
    """The options of "tikhonov" that shape one period's map, and the steps that use them.

    The blocks are `slowness`; `cos2`, `sin2`, `cos4` and `sin4` for the `harmonics`;
    and `station_delay`, `station_clock`, `event_delay` and `event_shift` for `station_terms`.
    """

    regularisation: float | str = "smoothest"
    order: int = 1
    smoothing_length: float | None = None
    station_terms: bool = True
    harmonics: tuple[int, ...] = ()
    azimuthal_regularisation: float | None = None
    ellipsoid: bool | None = None
    robust: bool = True
    folds: int = 5
    seed: int = 0

    def problem(
        self, picks: Measurements, grid: Grid | None = None, basis: str = "nodes"
    ) -> tuple[ModelSpace, LinearTerm]:
        """The unknowns and the data term; on another `grid`, if one is given."""
        cells, slowness = grid or picks.grid, 1 / picks.reference_velocity
        length = self._length(picks)
        blocks: dict[str, Block] = {SLOWNESS: Field(cells, self.order, length=length)}
        azimuthal = None
        if self.harmonics:
            blocks |= self._anisotropy.blocks(cells, self.order, length)
            azimuthal = AzimuthalColumns(self.harmonics, picks.arcs, cells, picks.is_bent)
        kernel: Kernel
        if self.station_terms or azimuthal:
            having = picks._sites.having() if self.station_terms else {}
            arcs = picks.arcs if "event_shift" in having else None
            sites = SiteColumns(having, picks._sites.ends, arcs, slowness)
            for name, size in sites.sizes.items():
                near = picks._sites.neighbours(having[name]) if "station" in name else None
                blocks[name] = Offsets(size, 1 / slowness if name == "event_shift" else 1, near)
            kernel = picks._extended(MapColumns(azimuthal, sites), grid, basis)
        else:
            kernel = picks.operator if grid is None else picks.operator_on(grid, basis)
        term = LinearTerm(picks.anomaly, {tuple(blocks): kernel}, pick_noise(picks, self.robust))
        return ModelSpace(**blocks), term

    def solve(self, picks: Measurements, grid: Grid | None = None) -> Solution:
        """The engine's solution of that `problem`."""
        cells = grid or picks.grid
        if self.regularisation != "smoothest" or cells.size <= _MANY_CELLS or picks.is_bent:
            return self._tuned(picks, *self.problem(picks, grid))
        # λ means the same on every grid, and so do the weights and the sizes of the terms.
        coarse, parent = _coarser(cells)
        first = self._tuned(picks, *self.problem(picks, coarse, "cells"))
        strengths, guesses = dict(first.strengths), {}
        if _resolves_cells(first):
            guesses = {name: strengths.pop(name) for name in first.curves}
        fields = (name for name, block in first.problem.space.items() if isinstance(block, Field))
        model = first.model | {name: first.model[name][parent] for name in fields}
        start = replace(
            first, model=model, strengths=strengths, linearisations=(), parameters=(), problem=None
        )
        del first
        space, term = self.problem(picks, grid)
        tuning = replace(self._tuning(picks, space), guesses=guesses)
        return solve(space, [term], start=start, tuning=tuning)

    def _tuned(self, picks: Measurements, space: ModelSpace, term: LinearTerm) -> Solution:
        whole_number("folds", self.folds, 2)
        whole_number("seed", self.seed)
        strengths: dict[str, Any] = {}
        if not isinstance(self.regularisation, str):
            strengths[SLOWNESS] = self.regularisation
        if self.azimuthal_regularisation is not None:
            strengths |= dict.fromkeys(
                self._anisotropy.strength_names, self.azimuthal_regularisation
            )
        if SLOWNESS in strengths and not self.harmonics:
            return solve(space, [term], strengths=strengths)
        return solve(space, [term], strengths=strengths, tuning=self._tuning(picks, space))

    def _tuning(self, picks: Measurements, space: ModelSpace) -> Tuning:
        rule = self.regularisation if isinstance(self.regularisation, str) else "smoothest"
        return map_tuning(picks, rule, self.folds, self.seed, cells=space[SLOWNESS].size)

    def describe(
        self, picks: Measurements, solution: Solution, uncertainty: bool, exact: bool | None = None
    ) -> MapSolution:
        """The map and its tables; with `uncertainty`, its errors as `appraise` finds them."""
        (weights,), (residual,) = solution.weights, solution.residuals
        (kernel,) = solution.linearisations[0].jacobian.values()
        velocity = 1 / (1 / picks.reference_velocity + solution.model[SLOWNESS])
        limits = self._limits(solution)
        solution = replace(solution, limits={})
        pairs = self._anisotropy.pairs
        is_large = self.regularisation == "smoothest" and picks.grid.size > _MANY_CELLS
        samples = _SAMPLES_OF_MANY if is_large else None
        found = (
            appraise(solution, exact=exact, pairs=pairs, samples=samples, seed=self.seed)
            if uncertainty
            else None
        )
        described = MapSolution(
            fields={"velocity": velocity},
            residual=residual,
            weights=weights.total,
            outliers=weights.outlier < 1,
            summary={"regularisation": solution.strengths[SLOWNESS]},
            tradeoff=solution.curves.get(SLOWNESS, {}),
            doubts=limits + (found or solution).doubts,
            kernel=kernel,
        )
        if length := self._length(picks):
            described.summary["smoothing_length"] = length
        if found:
            _add_errors(described, picks, solution, found)
        if self.harmonics:
            self._add_anisotropy(described, picks, solution, found)
        if self.station_terms or self.regularisation == "smoothest":
            std = found.std if found else None
            described.sites, doubts = site_table(picks, solution.model, std, residual, weights.base)
            described.doubts += doubts
        return described

    @property
    def _anisotropy(self) -> Anisotropy:
        return Anisotropy(self.harmonics, self.ellipsoid)

    def _length(self, picks: Measurements) -> float:
        if self.smoothing_length is not None or self.order != 1:
            return self.smoothing_length or 0.0
        wavelength = np.nan_to_num(picks.period) * picks.reference_velocity
        return max(
            _SHARE_OF_WAVELENGTH * wavelength, _SHARE_OF_PATH * float(np.median(picks.distance))
        )

    def _limits(self, solution: Solution) -> list[str]:
        doubts = map_doubts(solution.limits.get(SLOWNESS, ()))
        # Finding no anisotropy is a result, and no fault.
        if any(
            Limit.TOO_FEW in solution.limits.get(name, ())
            for name in self._anisotropy.strength_names
        ):
            doubts.append("too few stations to choose the regularisation of the anisotropy")
        return doubts

    def _add_anisotropy(
        self,
        described: MapSolution,
        picks: Measurements,
        solution: Solution,
        found: Appraisal | None,
    ) -> None:
        assert described.kernel is not None
        anisotropy = self._anisotropy
        model = solution.model
        apparent = -ellipsoid_anisotropy(picks.grid) / picks.reference_velocity
        sums = solution.problem.space.offsets(described.kernel.T @ described.weights)
        # A cell borrows its neighbours' rays, as smoothing lets it.
        sums = {
            name: uniform_filter(sums[name].reshape(picks.grid.shape), 3, mode="nearest").ravel()
            * (sums[SLOWNESS] > 0)
            for name in (SLOWNESS, *chain(*anisotropy.pairs))
        }
        described.fields |= anisotropy.fields(
            model, described.fields["velocity"], sums, found, apparent
        )
        described.summary |= {name: solution.strengths[name] for name in anisotropy.strength_names}
        described.summary["ellipsoid_share"] = anisotropy.ellipsoid_share(
            model, apparent, sums[SLOWNESS]
        )


def _coarser(grid: Grid) -> tuple[Grid, np.ndarray]:
    """A grid of fewer cells over the same region, and its cell at each cell of the first."""
    west, east, south, north = grid.region
    rows, columns = np.maximum(
        np.multiply(grid.shape, np.sqrt(_COARSE_CELLS / grid.size)), 3
    ).round()
    coarse = Grid.over(grid.region, ((east - west) / columns, (north - south) / rows))
    row = np.searchsorted(coarse.latitude_edges[1:-1], grid.latitude)
    column = np.searchsorted(coarse.longitude_edges[1:-1], grid.longitude)
    return coarse, (row[:, None] * coarse.shape[1] + column).ravel()


def _resolves_cells(solution: Solution) -> bool:
    """Whether the data outweigh the prior in many single cells, and so could use smaller ones."""
    space = solution.problem.space
    coverage = solution.problem.system(solution).coverage(solution.weights[0].total)
    stiffness = space.regulariser(solution.strengths).power(2).sum(axis=0)
    ratio = (coverage / stiffness)[space.slices[SLOWNESS]]
    return bool(np.quantile(ratio[ratio > 0], 0.75) > 1)


def _add_errors(
    described: MapSolution, picks: Measurements, solution: Solution, found: Appraisal
) -> None:
    good, base = ~described.outliers, solution.weights[0].base
    resolved = found.resolved * good.mean()
    typical = noise_scale(described.residual[good], base[good], resolved, picks.errors_stated)
    described.fields |= {
        "velocity_std": found.std[SLOWNESS] * described.fields["velocity"] ** 2,
        "resolution_length": resolution_length(picks.grid, found.resolution[SLOWNESS]),
    }
    described.summary |= {
        "noise": typical / np.sqrt(np.median(base)),
        "degrees_of_freedom": float(found.resolution[SLOWNESS].sum()),
    }
