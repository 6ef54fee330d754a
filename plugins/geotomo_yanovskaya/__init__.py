"""Yanovskaya-Ditmar velocity maps, with the size and shape of the averaging area."""

from typing import Literal

import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import choice
from geotomo.forward import predict
from geotomo.inverse import invert_periods, regularisation_option
from geotomo.schema import magnitude
from geotomo_yanovskaya import variables  # noqa: F401
from geotomo_yanovskaya.inversion import Inversion

__all__ = ["invert"]


@method(takes="dispersion picks", gives="map", predict=predict)
def invert(
    data: xr.Dataset,
    *,
    regularisation: float | str = "smoothest",
    alpha: float | str | None = None,
    station_terms: bool | None = None,
    azimuthal: bool | int = False,
    robust: bool = True,
    sigma: float | None = 3.0,
    form: Literal["auto", "gridless", "gridded"] = "auto",
    uncertainty: bool = True,
    folds: int = 5,
    seed: int = 0,
) -> xr.Dataset:
    """The smoothest map that fits the times, found without cells, with its averaging areas.

    For each period, the relative slowness anomaly `m = V0 / V - 1` minimises

        Σ ((residual - station and event terms) / (T σ / σ₀))² + α ∬ |∇m|² dA

    over the whole sphere. T is the mean travel time, σ a pick's error and σ₀ the typical one.
    The grid only says where to sample the solution.

    Parameters
    ----------
    regularisation
        λ on slowness as in "tikhonov", or the rule that chooses it. "smoothest" takes the smoothest
        map that predicts new stations about as well as the best one. "cross-validation" takes the
        map that predicts new paths best, and "l-curve" the corner of that curve.
    alpha
        The same strength as α, to give instead. It is dimensionless; 0.05 to 0.6 suits noise of 2
        to 7% over anomalies of 5%.
    station_terms
        Solve for each station's delay and clock error, and each earthquake's origin time and
        epicentre, as far as the data support them. By default, under the rule "smoothest".
    azimuthal
        Must be False. "tikhonov" solves for azimuthal anisotropy.
    robust, sigma
        Reject paths whose residual exceeds `sigma` times the RMS and solve again, until none
        does. They are marked in `pick_status`. False, or a `sigma` of None, keeps every path.
    form
        "gridless" uses the logarithmic kernel. "gridded" solves the same objective on a fine grid
        that is padded far outwards. "auto" is gridless for up to 3,000 thin regional paths.
    uncertainty
        False leaves out `velocity_std`, `resolution_length`, `stretch` and `stretch_azimuth`.
    folds, seed
        Of the cross-validation.
    """
    strength, is_alpha = _strength(regularisation, alpha)
    if not robust:
        sigma = None
    if sigma is not None and (sigma := magnitude(sigma, "1", "sigma")) <= 1:
        raise GeotomoError(f"sigma must be above 1, or None to keep every path, not {sigma:g}")
    if station_terms not in (None, True, False):
        raise GeotomoError(f"station_terms must be True, False or None, not {station_terms!r}")
    if azimuthal:
        raise GeotomoError(
            "yanovskaya solves for isotropic velocity alone; for azimuthal anisotropy use "
            "invert('tikhonov', azimuthal=True)"
        )
    inversion = Inversion(
        strength=strength,
        is_alpha=is_alpha,
        station_terms=strength == "smoothest" if station_terms is None else bool(station_terms),
        sigma=sigma,
        form=choice("form", form, ("auto", "gridless", "gridded")),
        uncertainty=uncertainty,
        folds=folds,
        seed=seed,
    )
    # The values are those at points, so times are predicted by interpolating between them.
    return invert_periods(data, inversion.solve).assign_coords(basis="nodes")


def _strength(regularisation: float | str, alpha: float | str | None) -> tuple[float | str, bool]:
    """The number or rule that was asked for, and whether it was given as `alpha`."""
    regularisation = regularisation_option("regularisation", regularisation)
    if alpha is None:
        return regularisation, False
    alpha = regularisation_option("alpha", alpha)
    # "cross-validation" was once the default of both, and gives way to the other.
    if regularisation in ("smoothest", "cross-validation"):
        return alpha, True
    if alpha != "cross-validation":
        raise GeotomoError("give regularisation or alpha, not both")
    return regularisation, False
