"""One period's map, composed of the engine's parts."""

from dataclasses import dataclass, replace

import numpy as np

from geotomo.errors import whole_number
from geotomo.inverse.appraisal import appraise
from geotomo.inverse.gauss_newton import Solution, solve
from geotomo.inverse.maps.assembly import MapSolution
from geotomo.inverse.maps.discs import resolution_length
from geotomo.inverse.maps.estimation import map_doubts, path_tuning, pick_noise
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.problems import SLOWNESS
from geotomo.inverse.noise import noise_scale
from geotomo.inverse.space import Field, ModelSpace
from geotomo.inverse.terms import LinearTerm


@dataclass(frozen=True)
class MapInversion:
    """The options of "tikhonov" that shape a map, and the steps that use them."""

    order: int
    regularisation: float | str
    robust: bool
    folds: int
    seed: int

    def solve(self, picks: Measurements) -> Solution:
        """The slowness anomaly, as the block `slowness`."""
        folds, seed = whole_number("folds", self.folds, 2), whole_number("seed", self.seed)
        space = ModelSpace(slowness=Field(picks.grid, self.order))
        term = LinearTerm(picks.anomaly, {SLOWNESS: picks.operator}, pick_noise(picks, self.robust))
        if isinstance(self.regularisation, str):
            return solve(space, [term], tuning=path_tuning(picks, self.regularisation, folds, seed))
        return solve(space, [term], strengths={SLOWNESS: self.regularisation})

    def describe(
        self, picks: Measurements, solution: Solution, uncertainty: bool, exact: bool | None
    ) -> MapSolution:
        """The map and its tables; with `uncertainty`, its errors as `appraise` finds them."""
        (weights,), (residual,) = solution.weights, solution.residuals
        velocity = 1 / (1 / picks.reference_velocity + solution.model[SLOWNESS])
        limits = map_doubts(solution.limits.get(SLOWNESS, ()))
        solution = replace(solution, limits={})
        described = MapSolution(
            fields={"velocity": velocity},
            residual=residual,
            weights=weights.total,
            outliers=weights.outlier < 1,
            summary={"regularisation": solution.strengths[SLOWNESS]},
            tradeoff=solution.curves.get(SLOWNESS, {}),
            doubts=limits + solution.doubts,
            kernel=picks.operator,
        )
        if not uncertainty:
            return described
        found = appraise(solution, exact=exact, seed=self.seed)
        good = ~described.outliers
        typical = noise_scale(
            residual[good], weights.base[good], found.resolved * good.mean(), picks.errors_stated
        )
        described.fields |= {
            "velocity_std": found.std[SLOWNESS] * velocity**2,
            "resolution_length": resolution_length(picks.grid, found.resolution[SLOWNESS]),
        }
        described.summary |= {
            "noise": typical / np.sqrt(np.median(weights.base)),
            "degrees_of_freedom": found.resolved,
        }
        described.doubts = limits + found.doubts
        return described
