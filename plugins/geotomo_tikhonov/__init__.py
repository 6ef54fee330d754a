"""Tikhonov-regularised velocity maps, with their posterior uncertainty."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import whole_number
from geotomo.inverse import (
    Estimate,
    GridProblem,
    MapSolution,
    Measurements,
    check_exact_errors,
    estimate,
    invert_periods,
    noise_scale,
    posterior,
    regularisation_option,
    resolution_length,
)

__all__ = ["invert"]


@method(takes="dispersion picks", gives="map")
def invert(
    data: xr.Dataset,
    *,
    order: int = 1,
    regularisation: float | str = "cross-validation",
    robust: bool = True,
    uncertainty: bool | Literal["exact", "estimated"] = True,
    bend: int = 0,
    folds: int = 5,
    seed: int = 0,
) -> xr.Dataset:
    """Regularised least-squares velocity maps with standard error and resolution length.

    For each period, with its own rays, the slowness `m` minimises

        Σ ((t - G m) / σ)² + λ |L (m - m0)|²

    where `m0` is uniform at the median path velocity and σ is 1 s for picks without errors.

    Parameters
    ----------
    order
        Penalise the anomaly (0), its gradient (1) or its Laplacian (2), integrated over area.
    regularisation
        λ, or the rule that chooses it for each period: "cross-validation" or "l-curve".
    robust
        Downweight outliers and, for picks without errors, let σ grow with distance as the
        residuals do. False gives plain least squares.
    uncertainty
        True: exact up to 10,000 cells and estimated from samples beyond. "exact" or "estimated"
        forces one way. False leaves out `velocity_std` and `resolution_length`.
    bend
        How many times to bend the rays through the map and solve again, for phase velocity.
    folds
        The number of cross-validation folds.
    seed
        Seeds the folds and the samples.
    """
    regularisation = regularisation_option("regularisation", regularisation)
    way = uncertainty.lower() if isinstance(uncertainty, str) else uncertainty
    if way not in (True, False, "exact", "estimated"):
        raise GeotomoError(
            f"uncertainty must be True, False, 'exact' or 'estimated', not {uncertainty!r}"
        )
    bend = whole_number("bend", bend)
    exact = way == "exact" if isinstance(way, str) else None

    def solve(picks: Measurements) -> MapSolution:
        if exact:
            check_exact_errors(picks.grid.size)  # before the solution takes its time
        guide = np.zeros(picks.grid.size)
        for done in range(bend + 1):
            if done:
                picks = picks.bent_through(1 / (1 / picks.reference_velocity + guide))
            problem = GridProblem(picks.operator, picks.anomaly, picks.grid, order)
            found = estimate(problem, picks, regularisation, robust=robust, folds=folds, seed=seed)
            # Rays that chase the latest map alone swing from side to side.
            guide += (found.fit.model - guide) * (0.6 if done else 1)
        solution = MapSolution(
            fields={"velocity": 1 / (1 / picks.reference_velocity + found.fit.model)},
            residual=found.fit.residual,
            weights=found.weights.total,
            outliers=found.weights.outlier < 1,
            summary={"regularisation": found.strength},
            tradeoff=found.curve,
            doubts=found.doubts,
            kernel=picks.operator,
        )
        return _appraised(solution, problem, found, picks, exact, seed) if uncertainty else solution

    model = invert_periods(data, solve)
    return model.assign_coords(ray_shape="bent") if bend else model


def _appraised(
    solution: MapSolution,
    problem: GridProblem,
    found: Estimate,
    picks: Measurements,
    exact: bool | None,
    seed: int,
) -> MapSolution:
    spread = posterior(problem.equations, solution.weights, found.strength, exact=exact, seed=seed)
    resolved = float(spread.resolution.sum())
    # An outlier adds as much noise to the map as its clipped residual would.
    pull, weights = solution.residual * found.weights.outlier, found.weights.base
    scale = noise_scale(pull, weights, resolved, picks.errors_stated)
    good = ~solution.outliers
    typical = noise_scale(pull[good], weights[good], resolved * good.mean(), picks.errors_stated)
    doubts = list(solution.doubts)
    if np.isnan(scale):
        doubts.append("no residual is left to estimate the noise from")
    if not spread.converged:
        doubts.append("the posterior samples did not converge")
    fields = {
        "velocity_std": scale * np.sqrt(spread.variance) * solution.fields["velocity"] ** 2,
        "resolution_length": resolution_length(picks.grid, spread.resolution),
    }
    summary = {
        "noise": typical / np.sqrt(np.median(weights)),
        "degrees_of_freedom": resolved,
    }
    return replace(
        solution, fields=solution.fields | fields, summary=solution.summary | summary, doubts=doubts
    )
