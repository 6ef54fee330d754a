"""Tikhonov-regularised velocity maps, with their posterior uncertainty."""

from math import inf
from typing import Literal

import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import whole_number
from geotomo.forward import predict
from geotomo.inverse import (
    MapInversion,
    MapSolution,
    Measurements,
    check_exact_errors,
    invert_periods,
    regularisation_option,
)
from geotomo.schema import magnitude

__all__ = ["invert"]

_HARMONICS = {0: (), 1: (2,), 2: (2,), 4: (2, 4)}


@method(takes="dispersion picks", gives="map", units={"smoothing_length": "km"}, predict=predict)
def invert(
    data: xr.Dataset,
    *,
    order: int = 1,
    regularisation: float | str = "smoothest",
    smoothing_length: float | None = None,
    station_terms: bool | None = None,
    azimuthal: bool | int = False,
    azimuthal_regularisation: float | None = None,
    ellipsoid: bool | None = None,
    robust: bool = True,
    uncertainty: bool | Literal["exact", "estimated"] = True,
    bend: int = 0,
    folds: int = 5,
    seed: int = 0,
) -> xr.Dataset:
    """Regularised least-squares velocity maps with standard error and resolution length.

    For each period, with its own rays, the slowness `m` minimises

        Σ ((t - G m - station and event terms) / σ)² + λ |L (m - m0)|²

    where `m0` is uniform at the median path velocity and σ is 1 s for picks without errors.

    Parameters
    ----------
    order
        Penalise the anomaly (0), its gradient (1) or its Laplacian (2), integrated over area.
    regularisation
        λ, or the rule that chooses it for each period. "smoothest" takes the smoothest map that
        predicts new stations about as well as the best one. "cross-validation" takes the map that
        predicts new paths best, and "l-curve" the corner of that curve.
    smoothing_length
        With order 1, features smaller than this many km are also smoothed to second order. Under
        the rule "smoothest" it is a quarter wavelength, or 2% of the median path if that is more.
        Otherwise it is 0.
    station_terms
        Solve for each station's delay and clock error, and each earthquake's origin time and
        epicentre, as far as the data support them. By default, under the rule "smoothest".
    azimuthal
        True or 2 solves for 2ψ anisotropy, and 4 for 2ψ and 4ψ.
    azimuthal_regularisation
        λ of the anisotropy. By default the rule chooses it, or else "smoothest".
    ellipsoid
        Whether the picks are true times over spherical distances, which fake up to 0.34% of
        anisotropy. By default as much of that is removed as leaves the least anisotropy.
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

    smoothest = regularisation == "smoothest"
    if azimuthal not in _HARMONICS:
        raise GeotomoError(f"azimuthal must be True, False, 2 or 4, not {azimuthal!r}")
    for name, value in {"station_terms": station_terms, "ellipsoid": ellipsoid}.items():
        if value not in (None, True, False):
            raise GeotomoError(f"{name} must be True, False or None, not {value!r}")
    if not azimuthal and (azimuthal_regularisation is not None or ellipsoid is not None):
        raise GeotomoError("azimuthal_regularisation and ellipsoid need azimuthal=True")
    if smoothing_length is not None and not (0 <= smoothing_length < inf):
        raise GeotomoError(f"smoothing_length must be 0 km or more, not {smoothing_length!r}")
    if smoothing_length and order != 1:
        raise GeotomoError("smoothing_length needs order=1")
    if azimuthal_regularisation is not None:
        azimuthal_regularisation = magnitude(
            azimuthal_regularisation, "1", "azimuthal_regularisation", positive=True
        )
    inversion = MapInversion(
        regularisation=regularisation,
        order=order,
        smoothing_length=smoothing_length if smoothest else smoothing_length or 0.0,
        station_terms=smoothest if station_terms is None else bool(station_terms),
        harmonics=_HARMONICS[azimuthal],
        azimuthal_regularisation=azimuthal_regularisation,
        ellipsoid=ellipsoid,
        robust=robust,
        folds=folds,
        seed=seed,
    )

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
