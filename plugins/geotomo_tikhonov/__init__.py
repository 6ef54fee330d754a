"""Tikhonov-regularised velocity maps, with their posterior uncertainty."""

from typing import Literal

import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import whole_number
from geotomo.inverse import (
    MapInversion,
    MapSolution,
    Measurements,
    check_exact_errors,
    invert_periods,
    regularisation_option,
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

    inversion = MapInversion(order, regularisation, robust, folds, seed)

    def solve(picks: Measurements) -> MapSolution:
        if exact:
            check_exact_errors(picks.grid.size)  # before the solution takes its time
        solution = inversion.solve(picks)
        guide = solution.model["slowness"]
        for _ in range(bend):
            picks = picks.bent_through(1 / (1 / picks.reference_velocity + guide))
            solution = inversion.solve(picks)
            # Rays that chase the latest map alone swing from side to side.
            guide = guide + 0.6 * (solution.model["slowness"] - guide)
        return inversion.describe(picks, solution, bool(uncertainty), exact)

    model = invert_periods(data, solve)
    return model.assign_coords(ray_shape="bent") if bend else model
