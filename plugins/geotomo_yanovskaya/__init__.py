"""Yanovskaya-Ditmar velocity maps, with the size and shape of the averaging area."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import choice
from geotomo.forward import predict
from geotomo.inverse import (
    Fit,
    LinearProblem,
    MapSolution,
    Measurements,
    estimate,
    invert_periods,
    noise_scale,
    regularisation_option,
)
from geotomo.schema import magnitude
from geotomo_yanovskaya.gridded import GriddedForm
from geotomo_yanovskaya.gridless import GridlessForm, why_not_gridless

__all__ = ["invert"]

_PAPERS_ALPHA = 0.2
# No residual below this share of a travel time is an outlier, however exact the others are.
_LEAST_OUTLIER = 1e-4


@method(takes="dispersion picks", gives="map", predict=predict)
def invert(
    data: xr.Dataset,
    *,
    regularisation: float | str = "cross-validation",
    alpha: float | str = "cross-validation",
    robust: bool = True,
    sigma: float | None = 3.0,
    form: Literal["auto", "gridless", "gridded"] = "auto",
    uncertainty: bool = True,
    folds: int = 5,
    seed: int = 0,
) -> xr.Dataset:
    """The smoothest map that fits the times, found without cells, with its averaging areas.

    For each period, the relative slowness anomaly `m = V0 / V - 1` minimises

        Σ (residual / (T σ / σ₀))² + α ∬ |∇m|² dA

    over the whole sphere. T is the mean travel time, σ a pick's error and σ₀ the typical one.
    The grid only says where to sample the solution.

    Parameters
    ----------
    regularisation
        λ on slowness as in "tikhonov", or the rule that chooses it: "cross-validation" or
        "l-curve".
    alpha
        The same strength as α, to give instead. It is dimensionless; 0.05 to 0.6 suits noise of 2
        to 7% over anomalies of 5%.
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
    alpha = regularisation_option("alpha", alpha)
    regularisation = regularisation_option("regularisation", regularisation)
    by_alpha = alpha != "cross-validation"
    if by_alpha and regularisation != "cross-validation":
        raise GeotomoError("give regularisation or alpha, not both")
    asked, sigma = alpha if by_alpha else regularisation, sigma if robust else None
    if sigma is not None and (sigma := magnitude(sigma, "1", "sigma")) <= 1:
        raise GeotomoError(f"sigma must be above 1, or None to keep every path, not {sigma:g}")
    chosen_form = choice("form", form, ("auto", "gridless", "gridded"))

    def solve(picks: Measurements) -> MapSolution:
        solver = _form(picks, chosen_form)
        # The strength λ on slowness, as Tikhonov's, for α = 1.
        unit = float(np.median(picks.weights) * picks.distance.mean() ** 2)
        curve: dict[str, np.ndarray] = {}
        doubts: list[str] = []
        if isinstance(asked, str):
            # Blunders must not steer the choice; every path is then judged afresh.
            weights, _ = _reject(solver.problem, picks, _PAPERS_ALPHA * unit, sigma, passes=2)
            kept = replace(picks, weights=weights)
            found = estimate(
                solver.problem, kept, asked, robust=False, folds=folds, seed=seed, guess=3 * unit
            )
            strength, curve, doubts = found.strength, found.curve, found.doubts
        else:
            strength = asked * unit if by_alpha else asked
        weights, fit = _reject(solver.problem, picks, strength, sigma, passes=len(picks))
        if not fit.converged:
            doubts = [*doubts, "the solver did not converge"]
        anomaly, appraisal = solver.sample(weights, strength, uncertainty)

        fields = {"velocity": 1 / (1 / picks.reference_velocity + anomaly)}
        summary = {"alpha": strength / unit, "regularisation": strength}
        if appraisal:
            used = weights > 0
            scale = noise_scale(
                fit.residual[used], weights[used], appraisal.resolved, picks.errors_stated
            )
            fields |= appraisal.fields(scale, picks.reference_velocity)
            summary["noise"] = scale / np.sqrt(np.median(picks.weights))
            summary["degrees_of_freedom"] = appraisal.resolved
            doubts = [*doubts, *appraisal.doubts]
            if np.isnan(scale):
                doubts.append("no residual is left to estimate the noise from")
        if curve:
            curve = {"alpha": curve["regularisation"] / unit, **curve}
        return MapSolution(fields, fit.residual, weights, weights == 0, summary, curve, doubts)

    model = invert_periods(data, solve)
    # The values are those at points, so times are predicted by interpolating between them.
    return model.assign_coords(basis="nodes")


def _form(picks: Measurements, form: str) -> GridlessForm | GriddedForm:
    obstacle = why_not_gridless(picks, insist=form == "gridless")
    if form == "gridless" and obstacle:
        raise GeotomoError(f"form='gridless' cannot be used: {obstacle}; use form='auto'")
    return GriddedForm(picks) if obstacle or form == "gridded" else GridlessForm(picks)


def _reject(
    problem: LinearProblem, picks: Measurements, strength: float, sigma: float | None, passes: int
) -> tuple[np.ndarray, Fit]:
    """The weights with outliers at zero, and the last fit."""
    weights, root = picks.weights, np.sqrt(picks.weights)
    least = _LEAST_OUTLIER * np.median(picks.time * root)
    for _ in range(passes):
        fit = problem.fit(weights, strength)
        size = np.abs(fit.residual * root)[weights > 0]
        if sigma is None or size.max() <= (limit := max(sigma * np.sqrt(np.mean(size**2)), least)):
            break
        weights = np.where(np.abs(fit.residual * root) > limit, 0, weights)
    return weights, fit
