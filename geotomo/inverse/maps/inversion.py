"""One period's map, composed of the engine's parts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geotomo.errors import whole_number
from geotomo.geometry.grids import Grid
from geotomo.inverse.appraisal import Appraisal, appraise
from geotomo.inverse.gauss_newton import Solution, solve
from geotomo.inverse.linear.streaming import Kernel
from geotomo.inverse.maps.anisotropy import ELLIPSOID, Anisotropy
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
from geotomo.inverse.tuning import Limit
from geotomo.robust import MEDIAN_TO_SIGMA

# The default correlation length, as a share of the median path's length.
_SHARE_OF_PATH = 0.5


@dataclass(frozen=True, kw_only=True)
class MapInversion:
    """The options of "tikhonov" that shape one period's map, and the steps that use them.

    The blocks are `slowness`; `cos2`, `sin2`, `cos4`, `sin4` and `ellipsoid` for the `harmonics`;
    and `station_delay`, `station_clock`, `event_delay` and `event_shift` for `station_terms`.
    """

    regularisation: float | str = "smoothest"
    order: int = 2
    correlation_length: float | None = None
    station_terms: bool = True
    harmonics: tuple[int, ...] = ()
    azimuthal_regularisation: float | None = None
    ellipsoid: bool | None = None
    robust: bool = True
    folds: int = 5
    seed: int = 0

    def problem(
        self, picks: Measurements, grid: Grid | None = None
    ) -> tuple[ModelSpace, LinearTerm]:
        """The unknowns and the data term; on the nodes of another `grid`, if one is given."""
        cells, slowness = grid or picks.grid, 1 / picks.reference_velocity
        length = self._length(picks)
        blocks: dict[str, Block] = {SLOWNESS: Field(cells, self.order, length=length)}
        azimuthal = None
        if self.harmonics:
            blocks |= self._anisotropy.blocks(cells, self.order, length)
            azimuthal = AzimuthalColumns(self.harmonics, picks.arcs, cells, picks.is_bent, slowness)
        kernel: Kernel
        if self.station_terms or azimuthal:
            having = picks._sites.having() if self.station_terms else {}
            arcs = picks.arcs if "event_shift" in having else None
            sites = SiteColumns(having, picks._sites.ends, arcs, slowness)
            for name, size in sites.sizes.items():
                blocks[name] = Offsets(size, 1 / slowness if name == "event_shift" else 1)
            kernel = picks._extended(MapColumns(azimuthal, sites), grid)
        else:
            kernel = picks.operator if grid is None else picks.operator_on(grid, "nodes")
        term = LinearTerm(picks.anomaly, {tuple(blocks): kernel}, pick_noise(picks, self.robust))
        return ModelSpace(**blocks), term

    def solve(self, picks: Measurements, grid: Grid | None = None) -> Solution:
        """The engine's solution of that `problem`."""
        folds, seed = whole_number("folds", self.folds, 2), whole_number("seed", self.seed)
        space, term = self.problem(picks, grid)
        strengths: dict[str, Any] = {}
        if not isinstance(self.regularisation, str):
            strengths[SLOWNESS] = self.regularisation
        if self.harmonics:
            size = np.abs(picks.anomaly) * np.sqrt(picks.weights)
            strengths[ELLIPSOID] = max(MEDIAN_TO_SIGMA * np.median(size), 1e-6) ** 2
            if self.azimuthal_regularisation is not None:
                names = self._anisotropy.strength_names
                strengths |= dict.fromkeys(names, self.azimuthal_regularisation)
        if SLOWNESS in strengths and not self.harmonics:
            return solve(space, [term], strengths=strengths)
        rule = self.regularisation if isinstance(self.regularisation, str) else "smoothest"
        tuning = map_tuning(picks, rule, folds, seed, cells=space[SLOWNESS].size)
        return solve(space, [term], strengths=strengths, tuning=tuning)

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
        found = (
            appraise(solution, exact=exact, pairs=pairs, seed=self.seed) if uncertainty else None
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
        if np.isfinite(length := self._length(picks)):
            described.summary |= {"order": self.order, "correlation_length": length}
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
        return self.correlation_length or _SHARE_OF_PATH * float(np.median(picks.distance))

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
        model = anisotropy.settled(solution.model, picks.grid, 1 / picks.reference_velocity)
        sums = solution.problem.space.offsets(described.kernel.T @ described.weights)
        described.fields |= anisotropy.fields(model, described.fields["velocity"], sums, found)
        described.summary |= {name: solution.strengths[name] for name in anisotropy.strength_names}
        described.summary["ellipsoid_share"] = model[ELLIPSOID].item()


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
