"""What the engine learns of one period's picks, for a map method that brings its own solver."""

from functools import cached_property

import numpy as np
from scipy import sparse

from geotomo.geometry.grids import Grid
from geotomo.inverse.linear.conjugate_gradients import NormalEquations
from geotomo.inverse.linear.normal_system import NormalSystem
from geotomo.inverse.linear.system import Fit
from geotomo.inverse.maps.estimation import map_doubts
from geotomo.inverse.maps.inversion import MapInversion
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.problems import SLOWNESS
from geotomo.inverse.maps.site_table import site_table
from geotomo.inverse.maps.sites import SiteColumns
from geotomo.inverse.space import Model, ModelSpace


class MapCalibration:
    """The strength of first-order smoothing, the weights, and the priors of the site terms.

    They are found on the nodes of `grid`, by the options of `MapInversion`, and mean the same on
    any other grid that resolves the map. The terms of all stations and events form one vector.

    Attributes
    ----------
    strength
        λ as the rule chose it.
    weights
        The picks' `Weights`.
    term_strengths
        The weight of each term's prior, whose mean is zero.
    curve, doubts
        The trade-off curve, and phrases for the status.
    """

    def __init__(
        self,
        picks: Measurements,
        grid: Grid,
        regularisation: float | str,
        *,
        station_terms: bool = True,
        robust: bool = True,
        folds: int = 5,
        seed: int = 0,
    ) -> None:
        self._picks = picks
        self._grid = grid
        self._inversion = MapInversion(
            regularisation=regularisation,
            order=1,
            smoothing_length=0,
            station_terms=station_terms,
            robust=robust,
            folds=folds,
            seed=seed,
        )
        solution = self._inversion.solve(picks, grid)
        self._system = solution.problem.system(solution)
        blocks = solution.problem.space.items()
        self._terms = ModelSpace(**{name: block for name, block in blocks if name != SLOWNESS})
        self._priors = {name: solution.strengths[name] for name in self._terms}
        self.strength = float(solution.strengths[SLOWNESS])
        self.weights = solution.weights[0]
        self.term_strengths = np.concatenate([np.empty(0), *self._priors.values()])
        self.curve = solution.curves.get(SLOWNESS, {})
        self.doubts = map_doubts(solution.limits.get(SLOWNESS, ()))

    @cached_property
    def term_matrix(self) -> sparse.csr_array:
        """The derivatives of the times by the terms, shaped (pick, term)."""
        picks = self._picks
        having = picks._sites.having() if self._terms else {}
        slowness = 1 / picks.reference_velocity
        return SiteColumns(having, picks._sites.ends, picks.arcs, slowness).matrix()

    def problem_on(self, grid: Grid) -> "CalibratedProblem":
        """The problem on the nodes of a grid, with the terms as further parameters."""
        own = self._grid
        if all(map(np.array_equal, (grid.longitude, grid.latitude), (own.longitude, own.latitude))):
            return CalibratedProblem(self._system, self._priors)
        space, term = self._inversion.problem(self._picks, grid)
        at_rest = term.linearise({name: block.mean for name, block in space.items()})
        (kernel,) = at_rest.jacobian.values()
        return CalibratedProblem(NormalSystem(space, term.observed, None, kernel), self._priors)

    def sites(
        self, terms: np.ndarray, std: np.ndarray | None, residual: np.ndarray
    ) -> tuple[dict[str, np.ndarray], list[str]]:
        """The `sites` of a `MapSolution`, and doubts about suspect stations and too few paths."""
        errors: Model | None = None if std is None else self._terms.offsets(std)
        model = self._terms.offsets(terms)
        return site_table(self._picks, model, errors, residual, self.weights.base)


class CalibratedProblem:
    """A map's nodes and then its site terms, under the terms' learnt priors."""

    def __init__(self, system: NormalSystem, priors: Model) -> None:
        self._system = system
        self._priors = priors

    def fit(self, weights: np.ndarray, strength: float, *, rough: bool = False) -> Fit:
        """Solve, starting from the latest solution."""
        return self._system.fit(weights, self._priors | {SLOWNESS: strength}, rough=rough)

    def equations_at(self, strength: float) -> NormalEquations:
        """The normal equations, whose penalty is to be multiplied by that strength."""
        relative = {name: prior / strength for name, prior in self._priors.items()}
        return self._system.equations(relative | {SLOWNESS: 1.0})
